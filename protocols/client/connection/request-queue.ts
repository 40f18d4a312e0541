import { Deadline } from '../../../runtime/internal.js';
import type { Failure } from '../errors.js';
import type { ClientSettings } from '../options.js';
import type { ClientRequestStream, StreamSender } from '../stream/stream.js';

/** The streams that wait for a session, oldest first. Retried streams go ahead of all the others. */
export class RequestQueue implements StreamSender, Disposable {
  readonly #retries = new Set<ClientRequestStream>();
  readonly #streams = new Set<ClientRequestStream>();
  readonly #settings: ClientSettings;
  readonly #deadline: Deadline;
  readonly #onShorter: () => void;

  /** `onShorter` is called when a stream leaves the queue other than by `shift`. */
  constructor(settings: ClientSettings, onShorter: () => void) {
    this.#settings = settings;
    this.#onShorter = onShorter;
    this.#deadline = new Deadline(() => this.#expire(), false);
  }

  get size(): number {
    return this.#retries.size + this.#streams.size;
  }

  add(stream: ClientRequestStream, isRetry = false): void {
    const { maxQueued, maxQueueTime } = this.#settings;
    if (stream.isClosed) return;
    if (!isRetry && this.size >= maxQueued) {
      stream.fail({ code: 'QUEUE_FULL', message: `${maxQueued} requests are waiting already (maxQueued)` });
      return;
    }
    (isRetry ? this.#retries : this.#streams).add(stream);
    stream.sender = this;
    stream.lastActiveAt = performance.now();
    if (!this.#deadline.isSet) this.#deadline.set(maxQueueTime);
  }

  /** The stream that `shift` would take. */
  peek(): ClientRequestStream | undefined {
    return (this.#retries.size > 0 ? this.#retries : this.#streams).values().next().value;
  }

  shift(): ClientRequestStream | undefined {
    const from = this.#retries.size > 0 ? this.#retries : this.#streams;
    const stream = from.values().next().value;
    if (stream !== undefined) from.delete(stream);
    return stream;
  }

  all(): ClientRequestStream[] {
    return [...this.#retries, ...this.#streams];
  }

  notify(stream: ClientRequestStream): void {
    if (stream.isClosed && (this.#streams.delete(stream) || this.#retries.delete(stream))) this.#onShorter();
  }

  failAll(failure: Failure): void {
    for (const stream of this.all()) stream.fail(failure);
  }

  [Symbol.dispose](): void {
    this.#deadline[Symbol.dispose]();
  }

  #expire(): void {
    const { maxQueueTime } = this.#settings;
    const now = performance.now();
    let soonest = Infinity;
    for (const stream of this.all()) {
      const left = stream.lastActiveAt + maxQueueTime - now;
      if (left > 0) soonest = Math.min(soonest, left);
      else
        stream.fail({ code: 'QUEUE_TIMEOUT', message: `It waited ${maxQueueTime} ms for a connection (maxQueueTime)` });
    }
    // The minimum delay grows with the queue, so that a run of expiries does not rescan a long queue for each one.
    if (soonest !== Infinity) this.#deadline.set(Math.max(soonest, this.size / 100));
  }
}
