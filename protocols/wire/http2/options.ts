import type { FieldLimits } from '../http/limits.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_WINDOW } from './frames.js';
import { DEFAULT_TABLE_SIZE } from './hpack/dynamic-table.js';

/** At most `count` times in `period` milliseconds. */
export interface Rate {
  /** How many events are allowed in each `period`. */
  readonly count: number;
  /** In milliseconds. */
  readonly period: number;
}

/** The windows, sizes and rates of one end of an HTTP/2 connection. Sizes are in bytes. */
export interface Http2Limits {
  /** The total bytes of all bodies that the peer may send before the first window update. Default: 1 MiB. */
  readonly initialConnectionWindowSize: number;
  /** An update raises the connection's window to its initial size plus this margin. Default: 65,535. */
  readonly connectionWindowMarginSize: number;
  /** The connection's window is updated when it has fallen to this. Default: 512 KiB. */
  readonly connectionWindowUpdateThreshold: number;
  /** The largest that the connection's window may become. Default: 2,147,483,647. */
  readonly maxConnectionWindowSize: number;
  /** How much of a body the peer may send before anyone reads it. Default: 65,535. */
  readonly initialStreamWindowSize: number;
  /** An update raises a stream's window to what its reader has asked for plus this margin. Default: 256 KiB. */
  readonly streamWindowMarginSize: number;
  /** A stream's window is updated when it has fallen to this. Default: 160 KiB. */
  readonly streamWindowUpdateThreshold: number;
  /** The largest that a stream's window may become. Default: 2,147,483,647. */
  readonly maxStreamWindowSize: number;
  /**
   * If a stream's send window is below this and too small for the queued data, the stream waits briefly for a larger
   * window. Default: 16,384.
   */
  readonly streamWindowDataThreshold: number;
  /** The maximum size of the HPACK dynamic table for received headers. Default: 4096. */
  readonly maxDecodeTableSize: number;
  /** The maximum size of the HPACK dynamic table for sent headers. Default: 4096. */
  readonly maxEncodeTableSize: number;
  /** The largest frame that the peer may send. Default: 16,384. */
  readonly maxFrameSizeReceived: number;
  /** The largest frame that is sent. Default: whatever the peer allows. */
  readonly maxFrameSizeSent: number;
  /**
   * Limits frames that carry no message, such as PING and WINDOW_UPDATE. Each frame that does carry a message allows a
   * few more. Default: 10,000 in 10 s.
   */
  readonly maxReceivedFrameRate: Rate;
  /** Streams that are reset because the peer broke a rule. Default: 10 in 10 s. */
  readonly maxResetStreamRate: Rate;
  /** Limits streams that the peer cancels. Each stream that finishes allows one more. Default: 1000 in 10 s. */
  readonly maxCancelStreamRate: Rate;
}

export interface MachineOptions extends Http2Limits, FieldLimits {
  /** The most streams that the peer may have open. */
  readonly maxConcurrentStreams: number;
}

export const DEFAULT_HTTP2_LIMITS: Http2Limits = {
  initialConnectionWindowSize: 1024 * 1024,
  connectionWindowMarginSize: 65_535,
  connectionWindowUpdateThreshold: 512 * 1024,
  maxConnectionWindowSize: MAX_WINDOW,
  initialStreamWindowSize: DEFAULT_WINDOW,
  streamWindowMarginSize: 256 * 1024,
  streamWindowUpdateThreshold: 160 * 1024,
  maxStreamWindowSize: MAX_WINDOW,
  streamWindowDataThreshold: 16_384,
  maxDecodeTableSize: DEFAULT_TABLE_SIZE,
  maxEncodeTableSize: DEFAULT_TABLE_SIZE,
  maxFrameSizeReceived: DEFAULT_FRAME_SIZE,
  maxFrameSizeSent: Infinity,
  maxReceivedFrameRate: { count: 10_000, period: 10_000 },
  maxResetStreamRate: { count: 10, period: 10_000 },
  maxCancelStreamRate: { count: 1000, period: 10_000 },
};
