import type { LookupFunction } from 'node:net';
import { z } from 'zod';
import type { BackoffOptions } from '../../runtime/index.js';
import { backoffSchema, callback, childRules, childShape, duration, limit } from '../../runtime/internal.js';
import { http2LimitsShape } from '../common/http2-limits.js';
import { NO_FIELDS, normalizeHeaders, type OutgoingHeaders } from '../wire/http/fields.js';
import { DEFAULT_LIMITS } from '../wire/http1/limits.js';
import type { Http2Limits } from '../wire/http2/options.js';
import { type ContentHandler, contentHandlerSchema } from './content/handler.js';
import { type ProxyOptions, proxySchema } from './dial/proxy-options.js';
import { type TcpOptions, tcpShape } from './dial/tcp-options.js';
import { type ClientTlsOptions, clientTlsSchema } from './dial/tls.js';
import type { Origin } from './origin.js';
import type { PhaseEvent } from './phases.js';
import type { ClientStream } from './types.js';

/** What a connection speaks. `raw` is a stream of bytes with no HTTP. */
export type ClientProtocol = 'http2' | 'http1' | 'raw';

/** The part of tough-cookie's `CookieJar` that the client uses. */
export interface CookieJar {
  getCookieStringSync(url: string): string;
  setCookieSync(cookie: string, url: string, options: { ignoreError: boolean }): unknown;
}

/** The options that a connection and a pool share. Times are in milliseconds, sizes in bytes. */
export interface ClientOptions extends Partial<Http2Limits>, TcpOptions {
  /**
   * The protocols to offer. Over TLS the server chooses by ALPN. Without TLS, HTTP/2 is used only if it is the only
   * protocol listed. Default: `['http2', 'http1']`.
   */
  protocols?: readonly ClientProtocol[];
  /** How to verify an `https` origin, and the client's own certificate. */
  tls?: ClientTlsOptions;
  /** A Unix socket to connect to, in place of the origin's host. */
  socketPath?: string;
  /** Resolves a host name in place of `dns.lookup`. */
  lookup?: LookupFunction;
  /** The proxy to tunnel through, or a chain of proxies, starting with the one nearest to the client. */
  proxy?: string | ProxyOptions | readonly (string | ProxyOptions)[];
  /** How many times a failed attempt to connect is repeated before the connection ends. Default: 5. */
  retry?: number;
  /** The waits between attempts to connect. */
  backoff?: BackoffOptions;
  /** How long the lookup of the host may take. Default: 10,000. */
  lookupTimeout?: number;
  /** How long connecting may take, and how long a proxy may take to answer. Default: 10,000. */
  connectTimeout?: number;
  /** How long the TLS handshake and HTTP/2's first settings may take. Default: 10,000. */
  handshakeTimeout?: number;
  /** How long a request may go with nothing sent, received or read. Default: 300,000. */
  inactivityTimeout?: number;
  /** How long unsent bytes may wait while the server reads nothing. Default: 30,000. */
  sendTimeout?: number;
  /** How long `shutdown` waits for requests. Default: 15,000. */
  closeTimeout?: number;
  /** How long a peer may be silent before it is probed, by an HTTP/2 PING or TCP keep-alive. Default: 30,000. */
  pingInterval?: number;
  /** How many requests may wait for a connection. Default: 10,000. */
  maxQueued?: number;
  /** How long a request may wait for a connection. Default: 60,000. */
  maxQueueTime?: number;
  /** @deprecated The earlier name of `closeTimeout`. */
  closingTimeout?: number;
  /** @deprecated The earlier name of `maxQueued`. */
  maxQueue?: number;
  /** @deprecated The earlier name of `maxQueueTime`. */
  queueTimeout?: number;
  /** The largest body that is read whole. Default: 64 MiB. */
  maxBufferedBodySize?: number;
  /** The most headers in a response. Default: 200. */
  maxHeaders?: number;
  /** The largest total size of a response's headers. Default: 65,536. */
  maxHeadersSize?: number;
  /** Default headers. A request's own headers override them. */
  headers?: OutgoingHeaders;
  /** The version of HTTP/1. Default: `HTTP/1.1`. */
  version?: 'HTTP/1.1' | 'HTTP/1.0';
  /**
   * How many HTTP/1.1 requests may be in flight on one connection. Only idempotent requests are pipelined. Default: 1,
   * which turns pipelining off.
   */
  pipelining?: number;
  /** Changes the case of each header name in HTTP/1, for a server that is case-sensitive. */
  transformHeaderName?: (name: string) => string;
  /**
   * Whether to read responses that two parsers could read differently, such as those with bare LF line endings or
   * folded headers. Default: false.
   */
  lenient?: boolean;
  /** Whether an HTTP/2 server may push. Default: false. */
  enablePush?: boolean;
  /** Each response's body passes through these in order. */
  contentHandlers?: readonly ContentHandler[];
  /** Stores the cookies of responses, and supplies those of requests. */
  cookieJar?: CookieJar;
  /** Called as each request is made, in the caller's async context. It may return headers to add. */
  onRequest?: (stream: ClientStream, origin: string) => OutgoingHeaders | void;
  /** Called for each phase of each connection and request. */
  onEvent?: (event: PhaseEvent) => void;
}

const MAX_PIPELINING = 1000;

export const clientShape = {
  ...http2LimitsShape,
  ...tcpShape,
  protocols: z
    .array(z.enum(['http2', 'http1', 'raw']))
    .min(1)
    .refine((names) => names.length === 1 || !names.includes('raw'), 'raw must stand alone')
    .default(['http2', 'http1']),
  tls: clientTlsSchema.prefault({}),
  socketPath: z.string().optional(),
  lookup: callback<LookupFunction>().optional(),
  proxy: proxySchema,
  retry: limit(0).default(5),
  backoff: backoffSchema.prefault({}),
  lookupTimeout: duration.default(10_000),
  connectTimeout: duration.default(10_000),
  handshakeTimeout: duration.default(10_000),
  inactivityTimeout: duration.default(300_000),
  sendTimeout: duration.default(30_000),
  closeTimeout: duration.default(15_000),
  pingInterval: duration.refine((ms) => ms > 0, 'expected more than 0; Infinity turns pings off').default(30_000),
  maxQueued: limit().default(10_000),
  maxQueueTime: duration.default(60_000),
  maxBufferedBodySize: limit(0).default(64 * 1024 * 1024),
  maxHeaders: z.int().positive().default(200),
  maxHeadersSize: z.int().positive().default(DEFAULT_LIMITS.maxHeadersSize),
  headers: z.custom<OutgoingHeaders>().default(NO_FIELDS).transform(normalizeHeaders),
  version: z.enum(['HTTP/1.1', 'HTTP/1.0']).default('HTTP/1.1'),
  pipelining: z.int().min(1).max(MAX_PIPELINING).default(1),
  transformHeaderName: callback<(name: string) => string>().optional(),
  lenient: z.boolean().default(false),
  enablePush: z.boolean().default(false),
  contentHandlers: z.array(contentHandlerSchema).default([]),
  cookieJar: z
    .custom<CookieJar>(
      (jar) => typeof (jar as CookieJar | null)?.setCookieSync === 'function',
      "expected tough-cookie's CookieJar",
    )
    .optional(),
  onRequest: callback<NonNullable<ClientOptions['onRequest']>>().optional(),
  onEvent: callback<(event: PhaseEvent) => void>().optional(),
};

export type ClientSettings = z.output<z.ZodObject<typeof clientShape>>;

/** The origin that a stream is sent to, and the settings to use. A connection and an `OriginPool` each provide one. */
export interface Destination {
  readonly origin: Origin;
  readonly settings: ClientSettings;
}

/** The settings in the form that the HTTP/1 and HTTP/2 state machines take. */
export function limitsOf(settings: ClientSettings) {
  const { maxHeadersSize } = settings;
  const fieldLimits = { maxHeaderNameLength: maxHeadersSize, maxHeaderValueLength: maxHeadersSize };
  return { ...DEFAULT_LIMITS, ...settings, ...fieldLimits, maxConcurrentStreams: 100 };
}

/** Maps each deprecated option name to its current name. */
export const RENAMED_OPTIONS = { closingTimeout: 'closeTimeout', maxQueue: 'maxQueued', queueTimeout: 'maxQueueTime' };

/** A connection or a pool has the options of any child, except that `closeTimeout` stands in for `shutdown`. */
export const clientChildShape = z.object(childShape).omit({ shutdown: true }).shape;

/** A supervisor waits this much longer than `closeTimeout`, so that the client ends by itself first. */
const SHUTDOWN_MARGIN = 1000;

export function clientSpec(settings: ClientSettings & z.output<z.ZodObject<typeof clientChildShape>>) {
  return { ...childRules(settings), shutdown: settings.closeTimeout + SHUTDOWN_MARGIN };
}
