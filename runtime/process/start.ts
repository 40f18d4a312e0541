import { ExitError, ProcessError } from '../errors.js';
import { log } from '../logger.js';
import { detailsOf } from './crash-report.js';
import type { ExitReason } from './exit-reason.js';
import type { Process } from './process.js';
import { OneShotTimer } from './timers.js';

/**
 * Resolves when a process has started: an actor's `init` has finished, or a function has begun. If the process fails
 * first, this rejects with the error and nothing is logged, because the caller has the error.
 */
export function started<P extends Process>(process: P, timeout = Infinity): Promise<P> {
  if (process.reason !== undefined) return Promise.reject(new ExitError(process, process.reason));
  return new Promise((resolve, reject) => {
    whenStarted(process, timeout, (failure) => {
      if (failure === undefined) resolve(process);
      else reject(startError(process, failure));
    });
  });
}

/** Calls `onStart` when a live process has started or failed to. The process is ended if it exceeds `timeout`. */
export function whenStarted(process: Process, timeout: number, onStart: (failure?: ExitReason) => void): void {
  if (process.hasStarted) {
    onStart();
  } else if (timeout === Infinity) {
    process.onStart = onStart;
  } else {
    const timer = new OneShotTimer(timeout, () => endOverdue(process, timeout));
    process.onStart = (failure) => {
      timer.cancel();
      onStart(failure);
    };
  }
}

function endOverdue(process: Process, timeout: number): void {
  const message = `${process} took over ${timeout} ms to start, and was ended; raise its startTimeout if it needs longer`;
  log('warn', { process: String(process), ...detailsOf(process) }, message);
  process.end({ kind: 'error', error: new ProcessError('START_FAILED', message) });
}

export function startError(process: Process, failure: ExitReason): unknown {
  return failure.kind === 'error' ? failure.error : new ExitError(process, failure);
}
