import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Process } from './process.js';

/** One turn of a process, and with it every callback and promise that the turn leaves behind. */
export interface Turn {
  readonly process: Process;
}

/** Exists only while stray errors are contained, since async context slows every promise. */
let storage: AsyncLocalStorage<Turn> | undefined;

let running: Process | undefined;

/** The async context at load, which belongs to no process and holds no request's own `AsyncLocalStorage` values. */
const root = new AsyncResource('Remuda');

export function trackOwnership(on: boolean): void {
  storage?.disable();
  storage = on ? new AsyncLocalStorage() : undefined;
}

/** The turn that started the code now running, if ownership is tracked. */
export function owningTurn(): Turn | undefined {
  return storage?.getStore();
}

/** Runs `step` as `process`'s code. */
export function ownedBy<P extends Process, R>(process: P, step: (process: P) => R): R {
  const outer = running;
  running = process;
  try {
    return storage === undefined ? step(process) : storage.run({ process }, step, process);
  } finally {
    running = outer;
  }
}

/** The process whose turn is on the stack. Code after an `await` is in no turn. */
export function runningProcess(): Process | undefined {
  return running;
}

/** The process whose code is running, as far as that is known. */
export function actingProcess(): Process | undefined {
  return running ?? owningTurn()?.process;
}

/** Runs `step` as nobody's code. Whatever is shared between processes is made this way. */
export function unowned<R>(step: () => R): R {
  return root.runInAsyncScope(step);
}
