import { AssertionError } from 'node:assert';
import { ActorProcess } from '../actor/actor-process.js';
import { formatTree, processTree } from '../inspection/process-tree.js';
import type { Process } from '../process/process.js';
import { liveProcesses } from '../process/table.js';
import { type ExpectOptions, ProbeBehaviour } from './probe.js';
import { inRealTime, settle } from './real-time.js';

/**
 * Records which processes are alive, and returns a function that checks that no new process is left. The check ends the
 * probes and gives other new processes `timeout` (default: 1000) to end. It then kills any that remain, so that the
 * next test starts clean, and names them in its error.
 * @example beforeEach(() => watchForLeaks());   // vitest runs what beforeEach returns after the test
 */
export function watchForLeaks({ timeout = 1000 }: ExpectOptions = {}): () => Promise<void> {
  const before = new Set(liveProcesses());
  const newcomers = () => liveProcesses().filter((process) => !before.has(process));
  return async () => {
    for (const process of newcomers().filter(isProbe)) process.exit();
    await settle();
    await inRealTime(timeout, Promise.all(newcomers().map((process) => process.exited)));
    const leaked = new Set(newcomers());
    if (leaked.size === 0) return;
    const roots = [...leaked].filter(({ parent }) => parent === undefined || !leaked.has(parent));
    const trees = formatTree(roots.slice(0, 20).flatMap((root) => processTree(root)));
    for (const process of leaked) process.kill();
    throw new AssertionError({ message: `${leaked.size} processes were left behind:\n${trees}` });
  };
}

function isProbe(process: Process): boolean {
  return process instanceof ActorProcess && process.behaviour instanceof ProbeBehaviour;
}
