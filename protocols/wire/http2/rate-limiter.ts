import type { Rate } from './options.js';
import { Violation, type ViolationName } from './violation.js';

/**
 * How often a peer may do something that costs us and gains it nothing. Honest work earns more, so that no fixed rate
 * is too low for a busy connection.
 */
export class RateLimiter {
  readonly #rate: Rate;
  readonly #violation: ViolationName;
  readonly #mostEarned: number;
  #earned = 0;
  #spent = 0;
  #periodEnd = -Infinity;

  constructor(rate: Rate, violation: ViolationName, mostEarned = 0) {
    this.#rate = rate;
    this.#violation = violation;
    this.#mostEarned = mostEarned;
  }

  earn(count: number): void {
    this.#earned = Math.min(this.#earned + count, this.#mostEarned);
  }

  /** Throws a `Violation` if this is once too often. */
  spend(now: number): void {
    if (this.#earned > 0) {
      this.#earned--;
      return;
    }
    if (now >= this.#periodEnd) {
      this.#periodEnd = now + this.#rate.period;
      this.#spent = 0;
    }
    if (++this.#spent > this.#rate.count) throw new Violation(this.#violation);
  }
}
