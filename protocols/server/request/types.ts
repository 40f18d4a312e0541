import type { Pid, Self } from '../../../runtime/index.js';
import type { OutputOf, StandardSchema } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { ParsedHeaders } from '../../wire/headers/parsed.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import type { HttpVersion } from '../../wire/http/request-head.js';
import type { StreamOptions } from '../stream/commands.js';
import type { BodyReading } from './body/types.js';
import type { RequestKey } from './keys.js';
import type { Replying } from './response/types.js';
import type { UriParts } from './uri.js';

export type AnyParams = Readonly<Record<string, string | undefined>>;

/**
 * Serves one request, in a process of its own that ends when the handler returns. If the handler returns without
 * replying, the client gets a 204. If it fails, the client gets a 500. `M` is the type of the process's messages.
 */
export type Handler<Params = AnyParams, M = unknown> = (
  req: HttpRequest<Params>,
  self: Self<M>,
) => void | Promise<void>;

/** The contents of a request's head. On invalid input, these methods throw a 400 `HttpError` that gives the reason. */
export interface RequestFacts {
  readonly method: string;
  readonly version: HttpVersion;
  /** The protocol that an HTTP/2 extended CONNECT asks for, such as `websocket`. */
  readonly protocol: string | undefined;
  /** The scheme that the client used. Behind a proxy that ends TLS, set the server's option `trustProxy`. */
  readonly scheme: 'http' | 'https';
  /** The host that the client asked for, in lower case and without the port. */
  readonly host: string;
  /** The port that the client asked for, or the scheme's default. */
  readonly port: number;
  /** As sent, still percent-encoded. */
  readonly path: string;
  /** The query string, without its `?`. */
  readonly qs: string;
  readonly query: URLSearchParams;
  /** By lower-case name. */
  readonly headers: IncomingHeaders;
  /** The decoded cookies. If two have the same name the first wins, which is the one with the longer path. */
  readonly cookies: Readonly<Record<string, string | undefined>>;
  /** The remote address of the connection. Behind a load balancer, this is the balancer's address. */
  readonly peer: Address;
  /**
   * The client's address, as the PROXY header and the proxies in `trustProxy` report it, or else `peer`. Its port is 0 if
   * a proxy gave none.
   */
  readonly client: Address;
  /** The id that the middleware `requestId` has given the request. */
  readonly id: string | undefined;
  /** The local address of the connection. */
  readonly local: Address;
  /** The PROXY protocol header that a load balancer sent, on a server with `proxyHeader`. */
  readonly proxy: ProxyHeader | undefined;
  /** What the TLS handshake agreed, the client's certificate included. */
  readonly tls: TlsInfo | undefined;
  /** The connection's process. */
  readonly connection: Pid;

  /** A header, or `fallback` if the request does not have it. */
  header<Fallback>(name: string, fallback: Fallback): string | Fallback;
  /** A header, by its name in any case. */
  header(name: string): string | undefined;
  /** A parsed header, or `fallback` if the request does not have it. A malformed header still gives a 400. */
  parseHeader<Name extends keyof ParsedHeaders, Fallback>(
    name: Name,
    fallback: Fallback,
  ): ParsedHeaders[Name] | Fallback;
  /**
   * A header, parsed. A missing `content-length` is 0, and a missing `cookie` an empty list.
   * @example req.parseHeader('content-type')?.params.charset
   */
  parseHeader<Name extends keyof ParsedHeaders>(
    name: Name,
  ): ParsedHeaders[Name] | (Name extends 'content-length' | 'cookie' ? never : undefined);
  /** The pairs of the query, in order. Unlike `query`, this gives `true` for `?flag` and an empty string for `?flag=`. */
  parseQs(): [name: string, value: string | true][];
  /** The offer that the client prefers according to `header`, or undefined if it accepts none of them. */
  negotiate<T extends string>(
    header: 'accept' | 'accept-language' | 'accept-charset',
    offers: readonly T[],
  ): T | undefined;
  /**
   * The query, validated and converted. If the schema expects an array, you get an array even when the field appears
   * once: `?tag=a` gives `['a']`.
   * @example const { page } = req.matchQs(z.object({ page: z.coerce.number().default(1) }));
   */
  matchQs<S extends StandardSchema>(schema: S): OutputOf<S>;
  /** The cookies, validated and converted. If a name is repeated the first counts, unless the schema expects an array. */
  matchCookies<S extends StandardSchema>(schema: S): OutputOf<S>;
  /**
   * The request's URI, with some parts replaced.
   * @example req.uri({ scheme: 'https' })
   */
  uri(overrides?: UriParts): string;
}

/** A request, with the methods to answer it. They have no effect once the request's process has ended. */
export interface HttpRequest<Params = AnyParams> extends RequestFacts, BodyReading, Replying {
  /** The route's parameters, decoded. */
  readonly params: Params;
  /** The pattern of the matched route. Undefined until the router has chosen a route. */
  readonly route: string | undefined;

  /** Keeps a value for later steps of this request. */
  set<T>(key: RequestKey<T>, value: NoInfer<T>): void;
  /** The value that was set for this key. Throws `NO_VALUE` if there is none and the key has no `initial`. */
  get<T>(key: RequestKey<T>): T;
  /** Whether a value has been set for this key. */
  has(key: RequestKey<unknown>): boolean;

  /** Sends this request's stream handlers a `message` event. */
  cast(message: unknown): void;
  /** Changes options for this request alone. */
  setOptions(options: StreamOptions): void;
  /**
   * Calls back when the server begins to drain or stop, or at once if it already has. The callback receives the
   * milliseconds after which the handler should end. Use it in a handler that would not end by itself.
   */
  whenDraining(callback: (after: number) => void): void;
}
