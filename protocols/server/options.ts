import { z } from 'zod';
import { callback, limit } from '../../runtime/internal.js';
import { styleOfHandler } from '../../transports/listener/node-style.js';
import { type ListenOptions, listenShape } from '../../transports/listener/options.js';
import type { Http1Limits } from '../wire/http1/limits.js';
import { type Http2Options, http2Shape } from './connection/http2/options.js';
import type { ShedOptions } from './middleware/load-shedder.js';
import { shedSchema } from './middleware/load-shedder.js';
import type { ResponseHook } from './request/hooks.js';
import type { Environment, Middleware } from './request/middleware.js';
import { middlewaresSchema } from './request/middleware.js';
import { ownFunction } from './request/node-style-advice.js';
import type { Handler } from './request/types.js';
import { type Routes, routesSchema } from './routing/route.js';
import type { HttpLimits } from './stream/limits.js';
import { limitsShape } from './stream/limits.js';
import { type StreamHandler, streamHandlerSchema } from './stream/stream-handler.js';
import { type TrustProxyOptions, trustProxySchema } from './stream/trusted-proxies.js';

/** The options of `httpServer`: a listener's, and HTTP's own. */
export interface HttpServerOptions extends ListenOptions, HttpOptions {
  routes: Routes;
}

/** The HTTP options of a server, as opposed to its listener's. `setProtocolOptions` changes only those you pass. */
export interface HttpOptions extends Partial<HttpLimits>, Partial<Http1Limits>, Partial<Http2Options> {
  routes?: Routes;
  /** The HTTP versions to serve. Over TLS, the first in this list that the client offers is chosen. Default: both. */
  protocols?: readonly ('http2' | 'http1')[];
  /** Run in order in each request's process, before its handler. */
  middlewares?: readonly Middleware[];
  /** The initial value of each request's environment. */
  env?: Omit<Environment, 'handler'>;
  /** Runs before the middlewares. If it replies, nothing else runs. */
  onRequest?: Handler;
  onResponse?: ResponseHook;
  /** Run in order in the connection's process, ahead of the built-in handler that starts the request's process. */
  streamHandlers?: readonly StreamHandler[];
  /** Answers 503 at once while the server has more work than it can do. Default: never. */
  shed?: ShedOptions;
  /** The proxies whose headers give `req.client` and `req.scheme`. Default: none. */
  trustProxy?: TrustProxyOptions;
  /** The number of requests after which a connection is closed in an orderly way. Default: no limit. */
  maxKeepalive?: number;
  /** Changes the letter case of each response header's name in HTTP/1, for a client that minds it. */
  transformHeaderName?: (name: string) => string;
}

export const serverSchema = z.strictObject({
  ...listenShape,
  ...http2Shape,
  routes: routesSchema,
  env: z.looseObject({}).optional(),
  onRequest: ownFunction<Handler>(styleOfHandler).optional(),
  onResponse: callback<ResponseHook>().optional(),
  protocols: z
    .array(z.enum(['http2', 'http1']))
    .min(1)
    .default(['http2', 'http1']),
  middlewares: middlewaresSchema,
  streamHandlers: z.array(streamHandlerSchema).default([]),
  shed: shedSchema.optional(),
  trustProxy: trustProxySchema.optional(),
  maxKeepalive: limit().default(Infinity),
  transformHeaderName: callback<(name: string) => string>().optional(),
  ...limitsShape,
});

export type ServerSettings = z.output<typeof serverSchema>;
