import type { Process } from './process.js';

export function ignore(): void {}

/**
 * A promise that a process waits on. If the process ends first it rejects, so that `finally` blocks run. One made
 * after the end never settles, so that a `catch` in a loop cannot spin.
 */
export class Wait<T> implements Disposable {
  readonly promise: Promise<T>;
  readonly #process: Process;
  #resolve!: (value: T) => void;
  #reject!: (error: unknown) => void;
  #undo: (() => void) | undefined = undefined;

  /** `begin` sets up whatever settles the wait, and may return how to undo that, which runs however the wait ends. */
  constructor(process: Process, begin?: (wait: Wait<T>) => (() => void) | void) {
    this.#process = process;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = process.alive ? resolve : ignore;
      this.#reject = process.alive ? reject : ignore;
    });
    if (!process.alive) return;
    process.own(this);
    this.#undo = begin?.(this) ?? undefined;
  }

  resolve(value: T): void {
    this.#finish();
    this.#resolve(value);
  }

  reject(error: unknown): void {
    this.#finish();
    this.#reject(error);
  }

  [Symbol.dispose](): void {
    // The end of a process is no fault of a wait that nobody was awaiting.
    this.promise.catch(ignore);
    this.reject(this.#process.exitError());
  }

  #finish(): void {
    this.#process.disown(this);
    this.#undo?.();
    this.#undo = undefined;
  }
}

/** What a wait is for a process that has ended. */
export function never<T>(): Promise<T> {
  return new Promise(ignore);
}

/** Whether user code returned something that must be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
