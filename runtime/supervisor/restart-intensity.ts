/** Counts restarts in a sliding window, to tell a transient fault from one that restarting does not fix. */
export class RestartIntensity {
  readonly maxRestarts: number;
  readonly period: number;
  /** A ring buffer of the times of the latest `maxRestarts` restarts. */
  readonly #times: number[] = [];
  #count = 0;

  constructor(maxRestarts: number, period: number) {
    this.maxRestarts = maxRestarts;
    this.period = period;
  }

  /** Records a restart at `now`, and returns false if that makes more than `maxRestarts` within the period. */
  allows(now: number): boolean {
    if (this.maxRestarts === Infinity) return true;
    if (this.maxRestarts === 0) return false;
    const index = this.#count++ % this.maxRestarts;
    const oldest = this.#times[index];
    this.#times[index] = now;
    return oldest === undefined || now - oldest > this.period;
  }
}
