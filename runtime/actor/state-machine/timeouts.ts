import type { Process } from '../../process/process.js';
import { Envelope } from '../../process/signals.js';
import { OneShotTimer } from '../../process/timers.js';
import type { InternalEvent } from './events.js';

export const STATE_TIMEOUT: unique symbol = Symbol('state timeout');
export const EVENT_TIMEOUT: unique symbol = Symbol('event timeout');

/** A string is the name of a named timeout. */
export type TimeoutKey = string | typeof STATE_TIMEOUT | typeof EVENT_TIMEOUT;

/** One timeout. When its time comes, it goes through the mailbox, behind the messages that came before. */
export class Timeout extends Envelope {
  readonly key: TimeoutKey;
  readonly ms: number;
  readonly event: InternalEvent;
  timer: OneShotTimer | undefined = undefined;

  constructor(key: TimeoutKey, ms: number, event: InternalEvent) {
    super();
    this.key = key;
    this.ms = ms;
    this.event = event;
  }

  describe(): object {
    return { ...this.event.describe(), type: 'timeout' };
  }
}

/** The timeouts of one machine that have been neither handled nor cancelled. Its process owns them. */
export class Timeouts implements Disposable {
  readonly #process: Process;
  readonly #running = new Map<TimeoutKey, Timeout>();
  /** The timeouts of zero, oldest first. They have no timer, because they come before any message. */
  readonly #immediate = new Set<Timeout>();

  constructor(process: Process) {
    this.#process = process;
  }

  get isEmpty(): boolean {
    return this.#running.size === 0;
  }

  get nextImmediate(): Timeout | undefined {
    return this.#immediate.size === 0 ? undefined : this.#immediate.values().next().value;
  }

  start(timeout: Timeout): void {
    this.cancel(timeout.key);
    this.#running.set(timeout.key, timeout);
    if (timeout.ms <= 0) this.#immediate.add(timeout);
    else timeout.timer = new OneShotTimer(timeout.ms, () => this.#process.deliver(timeout));
  }

  cancel(key: TimeoutKey): void {
    const timeout = this.#running.get(key);
    if (timeout === undefined) return;
    timeout.timer?.cancel();
    this.#running.delete(key);
    this.#immediate.delete(timeout);
  }

  /** Ends a timeout whose time has come. Returns false if it was cancelled or replaced while it was in the mailbox. */
  take(timeout: Timeout): boolean {
    if (this.#running.get(timeout.key) !== timeout) return false;
    this.cancel(timeout.key);
    return true;
  }

  [Symbol.dispose](): void {
    for (const key of this.#running.keys()) this.cancel(key);
  }
}
