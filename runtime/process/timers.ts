import { OptionsError } from '../errors.js';

/** Node fires a longer timer at once. */
const LONGEST_DELAY = 2 ** 31 - 1;

export function checkDelay(what: string, ms: unknown): void {
  if (typeof ms === 'number' && ms >= 0) return;
  throw new OptionsError(`${what} takes milliseconds (0 or more), or Infinity, but got ${String(ms)}`);
}

/** `setTimeout` for any delay, `Infinity` included. A process can own it. */
export class Alarm implements Disposable {
  #timeout: NodeJS.Timeout | undefined = undefined;

  constructor(ms: number, ring: () => void) {
    if (ms !== Infinity) this.#arm(ms, ring);
  }

  cancel(): void {
    clearTimeout(this.#timeout);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  #arm(ms: number, ring: () => void): void {
    this.#timeout =
      ms > LONGEST_DELAY ? setTimeout(() => this.#arm(ms - LONGEST_DELAY, ring), LONGEST_DELAY) : setTimeout(ring, ms);
  }
}

/** Waits for `promise` for at most `ms`, and tells whether it resolved in time. */
export function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const alarm = new Alarm(ms, () => resolve(false));
    promise.then(() => resolve(true), reject).finally(() => alarm.cancel());
  });
}
