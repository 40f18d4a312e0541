import { Alarm } from './timers.js';

/**
 * A timeout that is moved far more often than it expires, as a connection's is. Moving it later stores a number; the
 * timer underneath is set again only when it rings early, or when the deadline moves ahead of it.
 */
export class Deadline implements Disposable {
  readonly #expire: () => void;
  readonly #keepsAlive: boolean;
  #due = Infinity;
  #alarm: Alarm | undefined = undefined;
  #alarmDue = Infinity;

  constructor(expire: () => void, keepsAlive = true) {
    this.#keepsAlive = keepsAlive;
    this.#expire = expire;
  }

  get isSet(): boolean {
    return this.#due !== Infinity;
  }

  set(ms: number): void {
    this.#due = performance.now() + ms;
    if (this.#due < this.#alarmDue) this.#arm(ms);
  }

  clear(): void {
    this.#due = Infinity;
  }

  [Symbol.dispose](): void {
    this.#alarm?.cancel();
    this.#due = Infinity;
    this.#alarmDue = Infinity;
  }

  #arm(ms: number): void {
    this.#alarm?.cancel();
    this.#alarmDue = this.#due;
    // Timers run before sockets are polled. After a stall of our own, what the peer sent in time must be read first.
    this.#alarm = new Alarm(Math.ceil(ms), () => setImmediate(() => this.#check()), this.#keepsAlive);
  }

  #check(): void {
    this.#alarmDue = Infinity;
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
