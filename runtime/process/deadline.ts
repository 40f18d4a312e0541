import { unowned } from './ownership.js';
import { LONGEST_DELAY } from './timers.js';

/**
 * A timeout that is moved far more often than it expires, such as a connection's. Moving it later only stores a number.
 * The underlying timer is set again only when it fires early, or when the deadline moves before it.
 *
 * `expire` runs outside any process, since any code may set the time. This also keeps an idle connection's timer from
 * holding an async context.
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
    const onTimer = this.#onTimer.bind(this);
    this.#timer = unowned(() => setTimeout(onTimer, Math.min(Math.ceil(ms), LONGEST_DELAY)));
    if (!this.#keepsAlive) this.#timer.unref();
  }

  /** Timers run before sockets are polled. After an event loop stall, data that arrived in time must be read first. */
  #onTimer(): void {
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
