import { z } from 'zod';
import { duration, limit } from '../../../../runtime/internal.js';
import { http2LimitsShape } from '../../../common/http2-limits.js';
import type { Http2Limits } from '../../../wire/http2/options.js';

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
  /**
   * Above this many unsent bytes on a connection, a handler's writes wait until its own data is sent. Default: 4 MiB.
   */
  readonly maxConnectionBufferSize: number;
}

export const http2Shape = {
  h2cUpgrade: z.boolean().default(true),
  enableConnectProtocol: z.boolean().default(true),
  prefaceTimeout: duration.default(5000),
  settingsTimeout: duration.default(5000),
  goawayInitialTimeout: duration.default(1000),
  goawayCompleteTimeout: duration.default(3000),
  maxStreamBufferSize: limit(0).default(128 * 1024),
  maxConnectionBufferSize: limit(0).default(4 * 1024 * 1024),
  ...http2LimitsShape,
};
