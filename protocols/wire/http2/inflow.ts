import type { FrameWriter } from './frame-writer.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_WINDOW } from './frames.js';
import type { Http2Limits } from './options.js';
import type { Http2Stream } from './stream.js';
import { Violation } from './violation.js';

/**
 * The windows that we grant (RFC 9113 §6.9). An update tops a window up to a target, so none can overflow.
 *
 * - A stream's window follows its reader's demand, and alone bounds what is buffered.
 * - The connection's is restored as data arrives, whether that is read, held or discarded. So no stream can starve
 *   another.
 */
export class Inflow {
  /** The window that our settings give a new stream. */
  readonly advertised: number;
  /** The one that a new stream gets. Until the peer has acknowledged our settings, it may assume the default. */
  initial: number;
  readonly #limits: Http2Limits;
  readonly #writer: FrameWriter;
  #window = DEFAULT_WINDOW;

  constructor(limits: Http2Limits, writer: FrameWriter) {
    this.#limits = limits;
    this.#writer = writer;
    this.advertised = Math.min(limits.initialStreamWindowSize, limits.maxStreamWindowSize);
    this.initial = Math.max(this.advertised, DEFAULT_WINDOW);
  }

  /** Opens the connection's window, which no setting can do. */
  begin(): void {
    const { initialConnectionWindowSize, maxConnectionWindowSize } = this.#limits;
    this.#window += this.#grant(0, Math.min(initialConnectionWindowSize, maxConnectionWindowSize) - this.#window);
  }

  onAcknowledged(streams: Iterable<Http2Stream>): void {
    const change = this.advertised - this.initial;
    this.initial = this.advertised;
    if (change === 0) return;
    for (const stream of streams) {
      stream.receiveWindow += change;
      this.topUp(stream);
    }
  }

  spendConnection(length: number): void {
    if (length > this.#window) throw new Violation('CONNECTION_WINDOW_EXCEEDED');
    this.#window -= length;
    const limits = this.#limits;
    if (this.#window > limits.connectionWindowUpdateThreshold) return;
    const target = limits.initialConnectionWindowSize + limits.connectionWindowMarginSize;
    this.#window += this.#raise(0, this.#window, Math.min(target, limits.maxConnectionWindowSize));
  }

  /** `length` is that of the frame, and `size` that of its data without the padding. */
  spendStream(stream: Http2Stream, length: number, size: number): void {
    if (length > 0 && length > stream.receiveWindow) throw new Violation('STREAM_WINDOW_EXCEEDED');
    stream.receiveWindow -= length;
    stream.demand -= size;
  }

  topUp(stream: Http2Stream): void {
    const { demand, receiveWindow: window } = stream;
    if (demand <= 0 || stream.remote === 'done') return;
    stream.isBeingRead ||= demand > window;
    const limits = this.#limits;
    if (!stream.isBeingRead || window > limits.streamWindowUpdateThreshold) return;
    if (window >= (stream.remoteLeft ?? Infinity)) return;
    const target = Math.min(demand + limits.streamWindowMarginSize, limits.maxStreamWindowSize);
    // An increment is at most the largest window, and a window that our settings shrank may be below zero.
    stream.receiveWindow += this.#raise(stream.id, window, Math.min(target, window + MAX_WINDOW));
  }

  /** Opens both windows for `size` bytes at once, since some clients read no more frames once they have an answer. */
  discard(stream: Http2Stream, size: number): void {
    const { maxStreamWindowSize, maxConnectionWindowSize } = this.#limits;
    const window = Math.max(stream.receiveWindow, 0);
    stream.receiveWindow += this.#grant(stream.id, Math.min(size, maxStreamWindowSize) - window);
    this.#window += this.#grant(0, Math.min(size, maxConnectionWindowSize) - this.#window);
  }

  /** An update that would neither double the window nor add a frame's worth is not worth sending. */
  #raise(streamId: number, window: number, target: number): number {
    return target - window >= Math.min(window, DEFAULT_FRAME_SIZE) ? this.#grant(streamId, target - window) : 0;
  }

  #grant(streamId: number, increment: number): number {
    if (increment <= 0) return 0;
    this.#writer.windowUpdate(streamId, increment);
    return increment;
  }
}
