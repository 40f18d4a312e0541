import { Deadline } from '../../../runtime/internal.js';
import type { Failure } from '../errors.js';
import type { ClientSettings } from '../options.js';
import type { ClientRequestStream, StreamSender } from '../stream/stream.js';

/** The streams that wait for a place on a session, oldest first, but behind any that is being sent again. */
export class RequestQueue implements StreamSender, Disposable {
  readonly #again = new Set<ClientRequestStream>();
  readonly #streams = new Set<ClientRequestStream>();
  readonly #settings: ClientSettings;
  readonly #deadline: Deadline;
  readonly #onShorter: () => void;

  /** `onShorter` is called when a stream has left other than by `shift`. */
  constructor(settings: ClientSettings, onShorter: () => void) {
    this.#settings = settings;
    this.#onShorter = onShorter;
    this.#deadline = new Deadline(() => this.#expire(), false);
  }

  get size(): number {
    return this.#again.size + this.#streams.size;
  }

  add(stream: ClientRequestStream, isAgain = false): void {
    const { maxQueued, maxQueueTime } = this.#settings;
    if (stream.isClosed) return;
    if (!isAgain && this.size >= maxQueued) {
      stream.fail({ code: 'QUEUE_FULL', message: `${maxQueued} requests are waiting already (maxQueued)` });
      return;
    }
    (isAgain ? this.#again : this.#streams).add(stream);
    stream.sender = this;
    stream.movedAt = performance.now();
    if (!this.#deadline.isSet) this.#deadline.set(maxQueueTime);
  }

  shift(): ClientRequestStream | undefined {
    const from = this.#again.size > 0 ? this.#again : this.#streams;
    const stream = from.values().next().value;
    if (stream !== undefined) from.delete(stream);
    return stream;
  }

  all(): ClientRequestStream[] {
    return [...this.#again, ...this.#streams];
  }

  notify(stream: ClientRequestStream): void {
    if (stream.isClosed && (this.#streams.delete(stream) || this.#again.delete(stream))) this.#onShorter();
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
      const left = stream.movedAt + maxQueueTime - now;
      if (left > 0) soonest = Math.min(soonest, left);
      else
        stream.fail({ code: 'QUEUE_TIMEOUT', message: `It waited ${maxQueueTime} ms for a connection (maxQueueTime)` });
    }
    // However many expire one after another, the line is searched only so often.
    if (soonest !== Infinity) this.#deadline.set(Math.max(soonest, this.size / 100));
  }
}
