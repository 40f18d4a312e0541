import { inspect } from 'node:util';
import { OptionsError } from '../errors.js';
import type { Meter } from './mailbox.js';
import type { Process } from './process.js';
import { OneShotTimer } from './timers.js';
import type { Timer } from './types.js';

/** Node counts whole milliseconds, so a timer can fire this much before its time by `performance.now()`. */
const MAX_EARLY = 2;

/**
 * Sends a process the same message at each multiple of a period. At most one of its messages is in the mailbox at a
 * time, so they need not count against the mailbox's capacity.
 */
class Interval implements Meter, Disposable {
  readonly isExempt = true;
  readonly #process: Process;
  readonly #period: number;
  readonly #message: unknown;
  #due = performance.now();
  #isQueued = false;
  /** Undefined once the interval is cancelled. */
  #timer: OneShotTimer | undefined = undefined;

  constructor(process: Process, period: number, message: unknown) {
    this.#process = process;
    this.#period = period;
    this.#message = message;
    this.#arm();
    process.own(this);
  }

  taken(): void {
    this.#isQueued = false;
  }

  cancel(): boolean {
    const timer = this.#timer;
    this.#timer = undefined;
    timer?.cancel();
    this.#process.disown(this);
    return timer !== undefined;
  }

  [Symbol.dispose](): void {
    this.cancel();
  }

  #arm(): void {
    const now = performance.now();
    // Some fake timers leave this clock alone. The timers are then right, and the clock is not.
    if (now < this.#due - MAX_EARLY) this.#due = now;
    // The times that passed while the event loop was stalled are skipped.
    const late = Math.max(now - this.#due, 0);
    this.#due += late - (late % this.#period) + this.#period;
    this.#timer = new OneShotTimer(Math.round(this.#due - now), this.#tick);
  }

  readonly #tick = (): void => {
    this.#arm();
    if (this.#isQueued) return;
    this.#isQueued = true;
    this.#process.deliver(this.#message, this);
  };
}

/** Implements `self.sendInterval`. */
export function startInterval(process: Process, ms: number, message: unknown): Timer {
  if (typeof ms !== 'number' || !(ms > 0)) {
    throw new OptionsError(`sendInterval() takes milliseconds (more than 0), but got ${inspect(ms, { depth: 0 })}`);
  }
  const interval = new Interval(process, ms, message);
  return { cancel: () => interval.cancel() };
}
