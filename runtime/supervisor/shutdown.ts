import { log } from '../logger.js';
import { detailsOf } from '../process/crash-report.js';
import { SHUTDOWN } from '../process/exit-reason.js';
import { watch } from '../process/monitor.js';
import type { Process } from '../process/process.js';
import { OneShotTimer } from '../process/timers.js';
import { Wait } from '../process/wait.js';
import type { Shutdown } from './child.js';

export function shutdownTimeoutOf(policy: Shutdown): number {
  if (policy === 'brutal_kill') return 0;
  return policy === 'infinity' ? Infinity : policy;
}

/** Stops `children` concurrently. Each is sent `shutdown`, and any still alive at the shared deadline is killed. */
export function shutDown(
  supervisor: Process,
  children: readonly Process[],
  policy: Shutdown,
  reason = SHUTDOWN,
): Promise<void> {
  return new Wait<void>(supervisor, (wait) => {
    let left = children.length + 1;
    const counter = { down: () => --left === 0 && wait.resolve() };
    for (const child of children) {
      watch(child, counter);
      if (policy === 'brutal_kill') child.kill();
      else child.receiveExit(supervisor, reason);
    }
    counter.down();
    if (left === 0) return undefined;
    const timer = new OneShotTimer(shutdownTimeoutOf(policy), () => killOverdue(supervisor, children, policy));
    return () => timer.cancel();
  }).promise;
}

const NAMED_IN_LOG = 10;

export function killOverdue(supervisor: Process, children: readonly Process[], policy: Shutdown): void {
  const late = children.filter((child) => child.alive);
  const killed = late.slice(0, NAMED_IN_LOG).map((child) => ({ process: String(child), ...detailsOf(child) }));
  log('warn', { killed }, `${supervisor} killed ${late.length} of its children, which took over ${policy} ms to stop`);
  for (const child of late) child.kill();
}
