import { ExitError } from '../errors.js';
import type { ExitReason } from './exit-reason.js';
import type { Process } from './process.js';

/**
 * Resolves when a process that has just been made has started: an actor's `init` has finished, or a function has
 * begun. If it fails first, this rejects with the error and nothing is logged, as the caller has it in hand.
 */
export function started<P extends Process>(process: P): Promise<P> {
  if (process.reason !== undefined) return Promise.reject(new ExitError(process, process.reason));
  return new Promise((resolve, reject) => {
    process.onStart = (failure) => {
      if (failure === undefined) resolve(process);
      else reject(startError(process, failure));
    };
  });
}

export function startError(process: Process, failure: ExitReason): unknown {
  return failure.kind === 'error' ? failure.error : new ExitError(process, failure);
}
