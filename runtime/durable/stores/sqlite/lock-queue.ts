/** Tries a call once, and tells whether that settled it. The last attempt always does. */
export type Attempt = (isLast: boolean) => boolean;

/** The pauses between attempts, in milliseconds. */
const FIRST_PAUSE = 0.5;
const SHORTEST_PAUSE = 0.1;
const SLOW_PAUSE = 2;
/** A wait of this many milliseconds is taken to be for a long transaction, and not for a series of commits. */
const LONG_WAIT = 1000;

const sleeper = new Int32Array(new SharedArrayBuffer(4));

/**
 * The calls that wait for another program's lock, in the order of their arrival.
 *
 * SQLite's own busy handler sleeps longer the longer it has waited, so newcomers overtake it, and one of several busy
 * programs can starve. Here the pause gets shorter instead, so the program that has waited longest is the likeliest to
 * get the lock next. Between attempts, the thread is free to answer reads.
 */
export class LockQueue {
  readonly #timeout: number;
  readonly #waiting: { readonly attempt: Attempt; readonly since: number }[] = [];

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  add(attempt: Attempt): void {
    this.#waiting.push({ attempt, since: performance.now() });
  }

  /** Blocks the thread for one pause. */
  pause(): void {
    const waited = performance.now() - (this.#waiting[0]?.since ?? 0);
    const pause = waited > LONG_WAIT ? SLOW_PAUSE : Math.max(SHORTEST_PAUSE, FIRST_PAUSE / (1 + waited / 4));
    // The jitter keeps programs that refuse each other, as when both switch to WAL, from doing so in step.
    Atomics.wait(sleeper, 0, 0, pause * (0.5 + Math.random()));
  }

  /** Tries the calls until one finds the file still locked. */
  retry(): void {
    for (let first = this.#waiting[0]; first !== undefined; first = this.#waiting[0]) {
      if (!first.attempt(performance.now() - first.since >= this.#timeout)) return;
      this.#waiting.shift();
    }
  }
}
