import { z } from 'zod';
import { duration, limit } from '../../../runtime/options.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_FRAME_SIZE, MAX_WINDOW } from '../../wire/http2/frames.js';
import { DEFAULT_HTTP2_LIMITS as DEFAULTS, type Http2Limits, type Rate } from '../../wire/http2/options.js';

/** The options of an HTTP server that only HTTP/2 has. Times are in milliseconds, sizes in bytes. */
export interface Http2Options extends Http2Limits {
  /** Whether a plain connection may switch to HTTP/2 by `Upgrade: h2c`. Default: true. */
  readonly h2cUpgrade: boolean;
  /** Whether CONNECT may name a protocol, as WebSocket does (RFC 8441). Default: true. */
  readonly enableConnectProtocol: boolean;
  /** How long the client's preface may take to arrive. Default: 5000. */
  readonly prefaceTimeout: number;
  /** How long the client may take to acknowledge the server's settings. Default: 5000. */
  readonly settingsTimeout: number;
  /** How long new streams are still served after the first GOAWAY. Default: 1000. */
  readonly goawayInitialTimeout: number;
  /** How long `stop()` waits for streams after the second GOAWAY. Default: 3000. */
  readonly goawayCompleteTimeout: number;
  /** A handler's writes wait while more than this of its response is unsent. Default: 128 KiB. */
  readonly maxStreamBufferSize: number;
  /** While more than this is unsent in all, a handler's writes wait until none of its own is. Default: 4 MiB. */
  readonly maxConnectionBufferSize: number;
}

const window = (name: Exclude<keyof Http2Limits, `${string}Rate`>, least = 0) =>
  z.int().min(least).max(MAX_WINDOW).default(DEFAULTS[name]);
const rate = (fallback: Rate) => z.strictObject({ count: limit(), period: duration }).default(fallback);

export const http2Shape = {
  h2cUpgrade: z.boolean().default(true),
  enableConnectProtocol: z.boolean().default(true),
  prefaceTimeout: duration.default(5000),
  settingsTimeout: duration.default(5000),
  goawayInitialTimeout: duration.default(1000),
  goawayCompleteTimeout: duration.default(3000),
  maxStreamBufferSize: limit(0).default(128 * 1024),
  maxConnectionBufferSize: limit(0).default(4 * 1024 * 1024),
  initialConnectionWindowSize: window('initialConnectionWindowSize', DEFAULT_WINDOW),
  connectionWindowMarginSize: window('connectionWindowMarginSize'),
  connectionWindowUpdateThreshold: window('connectionWindowUpdateThreshold'),
  maxConnectionWindowSize: window('maxConnectionWindowSize', 1),
  initialStreamWindowSize: window('initialStreamWindowSize'),
  streamWindowMarginSize: window('streamWindowMarginSize'),
  streamWindowUpdateThreshold: window('streamWindowUpdateThreshold'),
  maxStreamWindowSize: window('maxStreamWindowSize', 1),
  streamWindowDataThreshold: window('streamWindowDataThreshold'),
  maxDecodeTableSize: window('maxDecodeTableSize'),
  maxEncodeTableSize: window('maxEncodeTableSize'),
  maxFrameSizeReceived: z.int().min(DEFAULT_FRAME_SIZE).max(MAX_FRAME_SIZE).default(DEFAULTS.maxFrameSizeReceived),
  maxFrameSizeSent: limit(DEFAULT_FRAME_SIZE).default(DEFAULTS.maxFrameSizeSent),
  maxReceivedFrameRate: rate(DEFAULTS.maxReceivedFrameRate),
  maxResetStreamRate: rate(DEFAULTS.maxResetStreamRate),
  maxCancelStreamRate: rate(DEFAULTS.maxCancelStreamRate),
};
