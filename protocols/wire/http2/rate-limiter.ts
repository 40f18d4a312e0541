import type { Rate } from './options.js';
import { Violation, type ViolationName } from './violation.js';

/**
 * Limits how often a peer may do something that costs us work but makes no progress. Useful traffic earns credit on top
 * of the fixed rate, so that a busy, well-behaved connection does not hit the limit.
 */
export class RateLimiter {
  readonly #rate: Rate;
  readonly #violation: ViolationName;
  readonly #maxCredit: number;
  #credit = 0;
  #spent = 0;
  #periodEnd = -Infinity;

  constructor(rate: Rate, violation: ViolationName, maxCredit = 0) {
    this.#rate = rate;
    this.#violation = violation;
    this.#maxCredit = maxCredit;
  }

  earn(count: number): void {
    this.#credit = Math.min(this.#credit + count, this.#maxCredit);
  }

  /** Counts one occurrence. Throws a `Violation` if no credit is left and the rate is exceeded. */
  spend(now: number): void {
    if (this.#credit > 0) {
      this.#credit--;
      return;
    }
    if (now >= this.#periodEnd) {
      this.#periodEnd = now + this.#rate.period;
      this.#spent = 0;
    }
    if (++this.#spent > this.#rate.count) throw new Violation(this.#violation);
  }
}
