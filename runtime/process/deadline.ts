import { unowned } from './ownership.js';
import { LONGEST_DELAY } from './timers.js';

/**
 * A timeout that is moved far more often than it expires, as a connection's is. Moving it later stores a number; the
 * timer underneath is set again only when it rings early, or when the deadline moves ahead of it.
 *
 * `expire` runs as nobody's code, since anyone may set the time. An idle connection's timer then holds no async context.
 */
export class Deadline implements Disposable {
  readonly #expire: () => void;
  readonly #keepsAlive: boolean;
  #due = Infinity;
  #timer: NodeJS.Timeout | undefined = undefined;
  #timerDue = Infinity;

  constructor(expire: () => void, keepsAlive = true) {
    this.#keepsAlive = keepsAlive;
    this.#expire = expire;
  }

  get isSet(): boolean {
    return this.#due !== Infinity;
  }

  set(ms: number): void {
    this.#due = performance.now() + ms;
    if (this.#due < this.#timerDue) this.#arm(ms);
  }

  clear(): void {
    this.#due = Infinity;
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    this.#due = Infinity;
    this.#timerDue = Infinity;
  }

  #arm(ms: number): void {
    clearTimeout(this.#timer);
    this.#timerDue = this.#due;
    // A bound method is lighter than a closure, and every idle connection holds one.
    const ring = this.#ring.bind(this);
    this.#timer = unowned(() => setTimeout(ring, Math.min(Math.ceil(ms), LONGEST_DELAY)));
    if (!this.#keepsAlive) this.#timer.unref();
  }

  /** Timers run before sockets are polled. After a stall of our own, what the peer sent in time must be read first. */
  #ring(): void {
    setImmediate(() => this.#check());
  }

  #check(): void {
    this.#timerDue = Infinity;
    if (!this.isSet) return;
    const left = this.#due - performance.now();
    if (left > 0) {
      this.#arm(left);
    } else {
      this.clear();
      this.#expire();
    }
  }
}
