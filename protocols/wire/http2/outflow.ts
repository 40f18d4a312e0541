import type { Payload } from '../http/fields.js';
import type { FrameWriter } from './frame-writer.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, Flag, FrameType, MAX_WINDOW } from './frames.js';
import { SendQueue } from './send-queue.js';
import type { Http2Stream } from './stream.js';
import { Violation } from './violation.js';

export interface OutflowOwner<S> {
  /** A DATA frame of `length` bytes has been written. */
  onDataSent(stream: S, length: number): void;
  /** A stream's END_STREAM has been written. */
  onEndSent(stream: S): void;
}

/**
 * Flow control for sent data (RFC 9113 §6.9). Data waits unframed in its stream's queue, and is put in a frame only
 * when the peer's windows allow that frame to be sent. Streams are served round-robin, one frame at a time.
 */
export class Outflow<S extends Http2Stream> {
  /** The bytes that wait in all queues. */
  queued = 0;
  /** The window of a new stream. */
  initial = DEFAULT_WINDOW;
  readonly #writer: FrameWriter;
  readonly #threshold: number;
  readonly #owner: OutflowOwner<S>;
  #window = DEFAULT_WINDOW;
  /** The streams that have data and a window for it, in the order of their turns. */
  readonly #ready = new Set<S>();
  /** The streams that are waiting for a larger window. */
  readonly #holding = new Set<S>();

  constructor(writer: FrameWriter, threshold: number, owner: OutflowOwner<S>) {
    this.#writer = writer;
    this.#threshold = threshold;
    this.#owner = owner;
  }

  get canSend(): boolean {
    return this.#window > 0 && this.#ready.size > 0;
  }

  /** Whether any stream is waiting for a larger window. `release` makes those streams use the window they have. */
  get isHolding(): boolean {
    return this.#holding.size > 0;
  }

  push(stream: S, payload: Payload, size: number): void {
    if (size === 0) return;
    stream.queue ??= new SendQueue();
    stream.queue.push(payload, size);
    this.queued += size;
    this.#place(stream);
  }

  /** Ends the stream after its queued data, with its trailers if it has any. Ending a stream needs no window. */
  end(stream: S): void {
    stream.local = 'ending';
    if (stream.queued > 0) return;
    if (stream.trailers === undefined) this.#writer.header(0, FrameType.DATA, Flag.END_STREAM, stream.id);
    this.#finish(stream);
  }

  drop(stream: S): void {
    this.queued -= stream.queued;
    stream.queue = undefined;
    this.#ready.delete(stream);
    this.#holding.delete(stream);
  }

  growConnection(increment: number): void {
    if (increment === 0) throw new Violation('EMPTY_CONNECTION_UPDATE');
    if (this.#window + increment > MAX_WINDOW) throw new Violation('CONNECTION_WINDOW_OVERFLOW');
    this.#window += increment;
  }

  growStream(stream: S, increment: number): void {
    if (increment === 0) throw new Violation('EMPTY_STREAM_UPDATE');
    if (stream.sendWindow + increment > MAX_WINDOW) throw new Violation('STREAM_WINDOW_OVERFLOW');
    stream.sendWindow += increment;
    this.#place(stream);
  }

  /** §6.9.2: every stream's window moves by the difference, and may fall below zero. */
  setInitial(size: number, streams: Iterable<S>): void {
    const change = size - this.initial;
    this.initial = size;
    if (change === 0) return;
    for (const stream of streams) {
      stream.sendWindow += change;
      if (stream.sendWindow > MAX_WINDOW) throw new Violation('CONNECTION_WINDOW_OVERFLOW');
      this.#ready.delete(stream);
      this.#place(stream);
    }
  }

  release(): void {
    for (const stream of this.#holding) this.#ready.add(stream);
    this.#holding.clear();
  }

  /** Writes frames until about `budget` bytes are written, or no more can be. */
  send(budget: number): void {
    let left = budget;
    // A stream that has more to send rejoins the set, and so comes round again in this loop.
    for (const stream of this.#ready) {
      if (left <= 0 || this.#window <= 0) return;
      left -= this.#sendFrame(stream, Math.max(left, DEFAULT_FRAME_SIZE));
    }
  }

  sendFrameOf(stream: S): void {
    if (this.#ready.has(stream)) this.#sendFrame(stream, DEFAULT_FRAME_SIZE);
  }

  #sendFrame(stream: S, most: number): number {
    const writer = this.#writer;
    const queue = stream.queue as SendQueue;
    const length = Math.min(queue.size, stream.sendWindow, this.#window, writer.maxFrameSize, most);
    const isLast = length === queue.size && stream.local === 'ending';
    writer.header(length, FrameType.DATA, isLast && stream.trailers === undefined ? Flag.END_STREAM : 0, stream.id);
    queue.writeTo(writer, length);
    stream.sendWindow -= length;
    this.#window -= length;
    this.queued -= length;
    this.#ready.delete(stream);
    if (isLast) this.#finish(stream);
    else this.#place(stream);
    this.#owner.onDataSent(stream, length);
    return length;
  }

  #place(stream: S): void {
    const { queued, sendWindow: window } = stream;
    if (queued === 0) return;
    if (this.#holding.size > 0) this.#holding.delete(stream);
    if (window <= 0 || this.#ready.has(stream)) return;
    // The threshold is at most half the initial window, because a peer with small windows will never grant a large one.
    const isTooSmall = window < queued && window < Math.min(this.#threshold, this.initial / 2);
    (isTooSmall ? this.#holding : this.#ready).add(stream);
  }

  /** Trailers are encoded only now, because blocks must be sent in the order in which they changed the HPACK table. */
  #finish(stream: S): void {
    if (stream.trailers !== undefined) this.#writer.headers(stream.id, stream.trailers, true);
    this.#owner.onEndSent(stream);
  }
}
