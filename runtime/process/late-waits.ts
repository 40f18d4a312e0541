import { log } from '../logger.js';

/** How many times in a row the code of an ended process may wait and be rejected. */
const MAX_TRIES = 100;

const settled = Promise.resolve();

interface Ended {
  exitError(): Error;
  describe(): Record<string, unknown> | undefined;
}

/**
 * The waits that a process's code begins after the process has ended. They reject, so that `finally` blocks run. A
 * loop that catches the error and waits again would then spin, so after `MAX_TRIES` they never settle.
 */
export class LateWaits {
  readonly #process: Ended;
  #tries = 0;
  /** Waits that are begun together, as for `Promise.all`, share this rejection and count as one try. */
  #current: Promise<never> | undefined = undefined;

  constructor(process: Ended) {
    this.#process = process;
  }

  next(): Promise<never> {
    if (this.#current !== undefined) return this.#current;
    if (++this.#tries > MAX_TRIES) return this.#park();
    const forget = (): void => {
      this.#current = undefined;
    };
    settled.then(forget);
    this.#current = Promise.reject(this.#process.exitError());
    // A wait that nobody awaits must not become an unhandled rejection because its process has ended.
    this.#current.catch(() => {});
    return this.#current;
  }

  #park(): Promise<never> {
    const process = this.#process;
    if (this.#tries === MAX_TRIES + 1) {
      const message = `Process ${process} has ended, but its code waited ${MAX_TRIES} more times. Its waits no longer settle; let the ExitError end the loop`;
      log('warn', { process: String(process), ...process.describe() }, message);
    }
    return new Promise(() => {});
  }
}
