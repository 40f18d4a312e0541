import { z } from 'zod';
import { callback, duration, limit } from '../../runtime/options.js';
import { type ListenOptions, listenShape } from '../../transports/listener/options.js';
import { DEFAULT_LIMITS, type Http1Limits } from '../wire/http1/limits.js';
import { type Http2Options, http2Shape } from './connection/http2/options.js';
import type { ResponseHook } from './request/hooks.js';
import type { Environment, Middleware } from './request/middleware.js';
import type { Handler } from './request/types.js';
import { type Routes, routesSchema } from './routing/route.js';
import { type StreamHandler, streamHandlerSchema } from './stream/stream-handler.js';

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
  /** How long a client that has closed its side waits for more of its response before it counts as gone. Default: 20. */
  readonly halfCloseTimeout: number;
  /** How long a handler that has answered may go on after its connection has closed. Default: 30,000. */
  readonly afterResponseTimeout: number;
  /** How long a request process that traps exits has to end when it is told to. Default: 5000. */
  readonly shutdownTimeout: number;
  /** The most streams that a client may open, and the most handlers that run for it, answered or not. Default: 100. */
  readonly maxConcurrentStreams: number;
  /** The most messages that wait for a request's process, which ends if it gets more. Default: 100,000. */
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

/** The options of `httpServer`: a listener's, and HTTP's own. */
export interface HttpServerOptions extends ListenOptions, HttpOptions {
  routes: Routes;
}

/** The options of an HTTP server that are not its listener's. `setProtocolOptions` changes those that it is given. */
export interface HttpOptions extends Partial<HttpLimits>, Partial<Http1Limits>, Partial<Http2Options> {
  routes?: Routes;
  /** The versions of HTTP that are served. Over TLS the first that the client offers is chosen. Default: both. */
  protocols?: readonly ('http2' | 'http1')[];
  /** Run in order in each request's process, before its handler. */
  middlewares?: readonly Middleware[];
  /** What each request's environment begins as. */
  env?: Omit<Environment, 'handler'>;
  /** Runs before the middlewares. If it replies, nothing else runs. */
  onRequest?: Handler;
  onResponse?: ResponseHook;
  /** Run in order in the connection's process. The last leads to the one that starts the request's process. */
  streamHandlers?: readonly StreamHandler[];
}

const size = (fallback: number) => z.int().positive().default(fallback);

export const serverSchema = z.strictObject({
  ...listenShape,
  ...http2Shape,
  routes: routesSchema,
  env: z.looseObject({}).optional(),
  onRequest: callback<Handler>().optional(),
  onResponse: callback<ResponseHook>().optional(),
  protocols: z
    .array(z.enum(['http2', 'http1']))
    .min(1)
    .default(['http2', 'http1']),
  middlewares: z.array(callback<Middleware>()).default([]),
  streamHandlers: z.array(streamHandlerSchema).default([]),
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
});

export type ServerSettings = z.output<typeof serverSchema>;
