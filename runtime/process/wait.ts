import { checkExpiries } from './expiry.js';
import type { Process } from './process.js';

export function ignore(): void {}

/** A promise that a process waits on. It rejects if the process ends first, so that `finally` blocks run. */
export class Wait<T> implements Disposable {
  readonly promise: Promise<T>;
  readonly #process: Process;
  #resolve: (value: T) => void = ignore;
  #reject: (error: unknown) => void = ignore;
  #undo: (() => void) | undefined = undefined;

  /** `begin` sets up whatever settles the wait. It may return a clean-up function, which runs however the wait ends. */
  constructor(process: Process, begin?: (wait: Wait<T>) => (() => void) | void) {
    this.#process = process;
    if (!process.alive) {
      this.promise = process.lateWait();
      return;
    }
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    process.own(this);
    this.#undo = begin?.(this) ?? undefined;
  }

  resolve(value: T): void {
    // If this ends the process, the wait has been rejected and stays so.
    checkExpiries();
    this.#finish();
    this.#resolve(value);
  }

  reject(error: unknown): void {
    this.#finish();
    this.#reject(error);
  }

  [Symbol.dispose](): void {
    // A wait that nobody awaits must not become an unhandled rejection because its process has ended.
    this.promise.catch(ignore);
    this.reject(this.#process.exitError());
  }

  #finish(): void {
    this.#process.disown(this);
    this.#undo?.();
    this.#undo = undefined;
  }
}

/** Whether user code returned something that must be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
