import { performance } from 'node:perf_hooks';
import { unowned } from './ownership.js';
import { OneShotTimer } from './timers.js';

// Captured at load, so that a test's fake clock makes nothing expire.
const monotonicNow = performance.now.bind(performance);
const wallNow = Date.now;

/**
 * A reading of both clocks, in milliseconds. The monotonic clock stands still while the machine is suspended, and the
 * wall clock can be set back, so time counts as having passed if either clock says so.
 */
export interface Instant {
  readonly monotonic: number;
  readonly wall: number;
}

export function instant(): Instant {
  return { monotonic: monotonicNow(), wall: wallNow() };
}

export function elapsedSince({ monotonic, wall }: Instant): number {
  return Math.max(monotonicNow() - monotonic, wallNow() - wall);
}

const pending = new Set<Expiry>();
let isAnyPending = false;
/** No pending expiry is due before these times. */
let firstMonotonic = Infinity;
let firstWall = Infinity;
let lastChecked = 0;

/**
 * A time after which no process may go on until `onExpired` has run, such as the end of a lease. A timer alone cannot
 * promise that: after a stall, other callbacks run before it.
 */
export class Expiry {
  readonly #onExpired: () => void;
  #monotonic = Infinity;
  #wall = Infinity;
  #timer: OneShotTimer | undefined = undefined;

  constructor(onExpired: () => void) {
    this.#onExpired = onExpired;
  }

  /** Sets the expiry to `ms` after `start`, in place of any earlier setting. It does not keep the program alive. */
  set(start: Instant, ms: number): void {
    this.#monotonic = start.monotonic + ms;
    this.#wall = start.wall + ms;
    this.#timer?.cancel();
    this.#timer = new OneShotTimer(ms - elapsedSince(start), () => this.#expire(), false);
    pending.add(this);
    isAnyPending = true;
    lastChecked = 0;
    this.#lowerFirst();
  }

  cancel(): void {
    this.#timer?.cancel();
    pending.delete(this);
    isAnyPending = pending.size > 0;
  }

  /** Within one millisecond of the wall clock, only the first call reads the other clock. */
  static expireDue(): boolean {
    const wall = wallNow();
    if (wall === lastChecked) return false;
    lastChecked = wall;
    const monotonic = monotonicNow();
    if (monotonic < firstMonotonic && wall < firstWall) return false;
    firstMonotonic = firstWall = Infinity;
    let hasExpired = false;
    for (const expiry of pending) {
      const isDue = monotonic >= expiry.#monotonic || wall >= expiry.#wall;
      if (isDue) expiry.#expire();
      else expiry.#lowerFirst();
      hasExpired ||= isDue;
    }
    return hasExpired;
  }

  #lowerFirst(): void {
    firstMonotonic = Math.min(firstMonotonic, this.#monotonic);
    firstWall = Math.min(firstWall, this.#wall);
  }

  #expire(): void {
    this.cancel();
    unowned(this.#onExpired);
  }
}

/** Runs the callback of each expiry that is due, and tells whether there was one. A callback may end any process. */
export function checkExpiries(): boolean {
  return isAnyPending && Expiry.expireDue();
}
