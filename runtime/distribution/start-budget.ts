/** How long the singletons of one start may wait for other nodes, all together, in milliseconds. */
const BUDGET = 1000;
/** Singletons that start within this many milliseconds of one another belong to the same start. */
const SAME_START = 1000;

/**
 * Limits the time that a node's standbys add to its start. Singletons start one after another, so a limit for each
 * would grow with their number.
 */
export class StartBudget {
  #left = BUDGET;
  #hasFailedClaim = false;
  #lastEnd = -Infinity;

  /** Whether a claim has failed during this start, and no time is left to wait for another. */
  get isCarrierFailing(): boolean {
    return this.#hasFailedClaim && this.#left <= 0;
  }

  /** Called when a singleton begins to start. */
  begin(): void {
    if (performance.now() - this.#lastEnd <= SAME_START) return;
    this.#left = BUDGET;
    this.#hasFailedClaim = false;
  }

  /** Called when a singleton has started, or stands by. */
  end(): void {
    this.#lastEnd = performance.now();
  }

  chargeFailedClaim(ms: number): void {
    this.#hasFailedClaim = true;
    this.#left -= ms;
  }

  /** Runs `wait` with the time that is left as its timeout, if there is any. */
  async spend(wait: (timeout: number) => Promise<void>): Promise<void> {
    const began = performance.now();
    if (this.#left > 0) await wait(this.#left);
    this.#left -= performance.now() - began;
  }
}
