import type { FrameWriter } from './frame-writer.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_WINDOW } from './frames.js';
import type { Http2Limits } from './options.js';
import type { Http2Stream } from './stream.js';
import { Violation } from './violation.js';

/**
 * Flow control for received data (RFC 9113 §6.9). Each WINDOW_UPDATE raises a window to a target size, so no window can
 * overflow.
 *
 * - A stream's window follows its reader's demand. It is the only limit on how much data is buffered.
 * - The connection's window is replenished as data arrives, whether the data is read, buffered or discarded. One stream
 *   therefore cannot starve another.
 */
export class Inflow {
  /** The window that our settings give a new stream. */
  readonly advertised: number;
  /** The window that a new stream gets now. Until the peer acknowledges our settings, it may assume the default. */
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

  /** Sends the first WINDOW_UPDATE for the connection, because SETTINGS cannot change the connection's window. */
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

  /** `length` is the length of the frame's payload, and `size` is the length of its data without the padding. */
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
    // An increment may not exceed MAX_WINDOW. It could here, because our settings can make a window negative.
    stream.receiveWindow += this.#raise(stream.id, window, Math.min(target, window + MAX_WINDOW));
  }

  /**
   * Opens both windows for `size` bytes at once, because some clients stop reading frames once they have a response.
   */
  discard(stream: Http2Stream, size: number): void {
    const { maxStreamWindowSize, maxConnectionWindowSize } = this.#limits;
    const window = Math.max(stream.receiveWindow, 0);
    stream.receiveWindow += this.#grant(stream.id, Math.min(size, maxStreamWindowSize) - window);
    this.#window += this.#grant(0, Math.min(size, maxConnectionWindowSize) - this.#window);
  }

  /** Sends an update only if it at least doubles the window or adds a full frame. Returns the increment. */
  #raise(streamId: number, window: number, target: number): number {
    return target - window >= Math.min(window, DEFAULT_FRAME_SIZE) ? this.#grant(streamId, target - window) : 0;
  }

  #grant(streamId: number, increment: number): number {
    if (increment <= 0) return 0;
    this.#writer.windowUpdate(streamId, increment);
    return increment;
  }
}
