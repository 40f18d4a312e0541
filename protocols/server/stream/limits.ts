import { z } from 'zod';
import { duration, limit } from '../../../runtime/internal.js';
import type { SocketLimits } from '../../../transports/socket/types.js';
import type { Http1Limits } from '../../wire/http1/limits.js';
import { DEFAULT_LIMITS } from '../../wire/http1/limits.js';
import type { TrustProxySettings } from './trusted-proxies.js';

/** The limits of an HTTP server besides those on a message's syntax. Times are in milliseconds, sizes in bytes. */
export interface HttpLimits {
  /** How long a request's head may take to arrive, and a new connection may stay silent. Default: 10,000. */
  readonly requestTimeout: number;
  /** How long a request's body may pause. Default: 30,000. */
  readonly bodyTimeout: number;
  /** How long a connection may wait between requests. Default: 75,000. */
  readonly idleTimeout: number;
  /** How long a request may be served with no byte moving either way. Default: 300,000. */
  readonly inactivityTimeout: number;
  /** After a client half-closes, how long its response may pause before the client counts as gone. Default: 20. */
  readonly halfCloseTimeout: number;
  /** How long a handler that has answered may go on after its connection has closed. Default: 30,000. */
  readonly afterResponseTimeout: number;
  /** How long a request process that traps exits has to end when it is told to. Default: 5000. */
  readonly shutdownTimeout: number;
  /** Per connection, the most open streams, and the most running handlers, even if they have replied. Default: 100. */
  readonly maxConcurrentStreams: number;
  /** The most messages in the mailbox of a request's process. The process ends if it gets more. Default: 100,000. */
  readonly maxMailbox: number;
  /** The largest request body. Default: no limit, as a streamed body takes no memory. */
  readonly maxBodySize: number;
  /** The largest body that is held in memory, as by `req.json()`. Default: 8 MiB. */
  readonly maxBufferedBodySize: number;
  /** The most fields in a form that is held in memory. Default: 10,000. */
  readonly maxFormFields: number;
  /** The most of an unread body that is skipped to keep a connection alive. Default: 1 MiB. */
  readonly maxSkipBodyLength: number;
}

const size = (fallback: number) => z.int().positive().default(fallback);

export const limitsShape = {
  requestTimeout: duration.default(10_000),
  bodyTimeout: duration.default(30_000),
  idleTimeout: duration.default(75_000),
  inactivityTimeout: duration.default(300_000),
  halfCloseTimeout: duration.default(20),
  afterResponseTimeout: duration.default(30_000),
  shutdownTimeout: duration.default(5000),
  maxConcurrentStreams: limit().default(100),
  maxMailbox: limit().default(100_000),
  maxBodySize: limit(0).default(Infinity),
  maxBufferedBodySize: limit(0).default(8 * 1024 * 1024),
  maxFormFields: limit().default(10_000),
  maxSkipBodyLength: limit(0).default(1024 * 1024),
  maxRequestLineLength: size(DEFAULT_LIMITS.maxRequestLineLength),
  maxEmptyLines: z.int().min(0).default(DEFAULT_LIMITS.maxEmptyLines),
  maxHeaderNameLength: size(DEFAULT_LIMITS.maxHeaderNameLength),
  maxHeaderValueLength: size(DEFAULT_LIMITS.maxHeaderValueLength),
  maxHeaders: size(DEFAULT_LIMITS.maxHeaders),
  maxHeadersSize: size(DEFAULT_LIMITS.maxHeadersSize),
  maxChunkLineLength: size(DEFAULT_LIMITS.maxChunkLineLength),
};

/** The settings of a server that its streams and requests read. */
export interface StreamSettings extends HttpLimits, Http1Limits, SocketLimits {
  readonly trustProxy?: TrustProxySettings | undefined;
}
