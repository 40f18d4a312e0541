import { Deadline } from '../../../runtime/process/deadline.js';
import type { Trouble } from '../errors.js';
import type { ClientSettings } from '../options.js';
import type { Carrier, Stream } from '../stream/stream.js';

/** The streams that wait for a place on a link, oldest first, but behind any that is being sent again. */
export class WaitingLine implements Carrier, Disposable {
  readonly #again = new Set<Stream>();
  readonly #streams = new Set<Stream>();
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

  add(stream: Stream, isAgain = false): void {
    const { maxQueue, queueTimeout } = this.#settings;
    if (stream.isClosed) return;
    if (!isAgain && this.size >= maxQueue) {
      stream.fail({ code: 'QUEUE_FULL', message: `${maxQueue} requests are waiting already (maxQueue)` });
      return;
    }
    (isAgain ? this.#again : this.#streams).add(stream);
    stream.carrier = this;
    stream.movedAt = performance.now();
    if (!this.#deadline.isSet) this.#deadline.set(queueTimeout);
  }

  shift(): Stream | undefined {
    const from = this.#again.size > 0 ? this.#again : this.#streams;
    const stream = from.values().next().value;
    if (stream !== undefined) from.delete(stream);
    return stream;
  }

  all(): Stream[] {
    return [...this.#again, ...this.#streams];
  }

  poke(stream: Stream): void {
    if (stream.isClosed && (this.#streams.delete(stream) || this.#again.delete(stream))) this.#onShorter();
  }

  failAll(trouble: Trouble): void {
    for (const stream of this.all()) stream.fail(trouble);
  }

  [Symbol.dispose](): void {
    this.#deadline[Symbol.dispose]();
  }

  #expire(): void {
    const { queueTimeout } = this.#settings;
    const now = performance.now();
    let soonest = Infinity;
    for (const stream of this.all()) {
      const left = stream.movedAt + queueTimeout - now;
      if (left > 0) soonest = Math.min(soonest, left);
      else
        stream.fail({ code: 'QUEUE_TIMEOUT', message: `It waited ${queueTimeout} ms for a connection (queueTimeout)` });
    }
    // However many expire one after another, the line is searched only so often.
    if (soonest !== Infinity) this.#deadline.set(Math.max(soonest, this.size / 100));
  }
}
