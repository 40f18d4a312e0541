import { inspect } from 'node:util';
import { OptionsError } from '../errors.js';

/** The longest delay that `setTimeout` takes. With a longer delay, Node fires the timer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** A negative delay is allowed: it is what `deadline - Date.now()` gives once the deadline has passed. */
export function checkDelay(what: string, ms: unknown): void {
  if (typeof ms === 'number' && !Number.isNaN(ms)) return;
  throw new OptionsError(`${what} takes milliseconds, or Infinity, but got ${inspect(ms, { depth: 0 })}`);
}

/** `setTimeout` for any delay, `Infinity` included. A process can own it. */
export class OneShotTimer implements Disposable {
  #timeout: NodeJS.Timeout | undefined = undefined;

  /** If `keepsAlive` is false, Node may exit before the timer fires. */
  constructor(ms: number, fire: () => void, keepsAlive = true) {
    if (ms !== Infinity) this.#arm(Math.max(ms, 0), fire, keepsAlive);
  }

  cancel(): void {
    clearTimeout(this.#timeout);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  #arm(ms: number, fire: () => void, keepsAlive: boolean): void {
    const then = ms > LONGEST_DELAY ? () => this.#arm(ms - LONGEST_DELAY, fire, keepsAlive) : fire;
    this.#timeout = setTimeout(then, Math.min(ms, LONGEST_DELAY));
    if (!keepsAlive) this.#timeout.unref();
  }
}

/** Waits for `promise` for at most `ms`, and tells whether it resolved in time. */
export function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = new OneShotTimer(ms, () => resolve(false));
    promise.then(() => resolve(true), reject).finally(() => timer.cancel());
  });
}
