import { OptionsError } from '../errors.js';

/** Node fires a longer timer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export function checkDelay(what: string, ms: unknown): void {
  if (typeof ms === 'number' && ms >= 0) return;
  throw new OptionsError(`${what} takes milliseconds (0 or more), or Infinity, but got ${String(ms)}`);
}

/** `setTimeout` for any delay, `Infinity` included. A process can own it. */
export class OneShotTimer implements Disposable {
  #timeout: NodeJS.Timeout | undefined = undefined;

  /** Unless it `keepsAlive`, Node may exit before it rings. */
  constructor(ms: number, ring: () => void, keepsAlive = true) {
    if (ms !== Infinity) this.#arm(ms, ring, keepsAlive);
  }

  cancel(): void {
    clearTimeout(this.#timeout);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  #arm(ms: number, ring: () => void, keepsAlive: boolean): void {
    const then = ms > LONGEST_DELAY ? () => this.#arm(ms - LONGEST_DELAY, ring, keepsAlive) : ring;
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
