import type { z } from 'zod';
import type { Pid, Self } from '../../../runtime/index.js';
import type { Address } from '../../../transports/address.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { ParsedHeaders } from '../../wire/headers/parsed.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import type { HttpVersion } from '../../wire/http/request-head.js';
import type { StreamOptions } from '../stream/commands.js';
import type { BodyReading } from './body/types.js';
import type { RequestKey } from './keys.js';
import type { Schema } from './matching.js';
import type { Replying } from './response/types.js';
import type { UriParts } from './uri.js';

export type AnyParams = Readonly<Record<string, string | undefined>>;

/**
 * Serves one request, in a process of its own that ends when the handler returns. If it has not replied by then the
 * client gets a 204, and if it fails, a 500. `M` is what the process receives.
 */
export type Handler<Params = AnyParams, M = unknown> = (
  req: HttpRequest<Params>,
  self: Self<M>,
) => void | Promise<void>;

/** What the head of a request says. A method that finds it at fault throws an `HttpError` of 400, which names why. */
export interface RequestFacts {
  readonly method: string;
  readonly version: HttpVersion;
  /** What a CONNECT request of HTTP/2 asks to speak on its stream, such as `websocket`. */
  readonly protocol: string | undefined;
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
  /** Decoded. Of two with one name the first stands, which is the one with the longer path. */
  readonly cookies: Readonly<Record<string, string | undefined>>;
  /** The other end of the connection, which behind a balancer is the balancer. */
  readonly peer: Address;
  /** Our end of it. */
  readonly local: Address;
  /** What a balancer said of the client, on a server with `proxyHeader`. */
  readonly proxy: ProxyHeader | undefined;
  /** What the TLS handshake agreed, the client's certificate included. */
  readonly tls: TlsInfo | undefined;
  /** The connection's process. */
  readonly connection: Pid;

  /** A header, by its name in any case. */
  header(name: string): string | undefined;
  /**
   * A header, parsed. A missing `content-length` is 0, and a missing `cookie` an empty list.
   * @example req.parseHeader('content-type')?.params.charset
   */
  parseHeader<Name extends keyof ParsedHeaders>(
    name: Name,
  ): ParsedHeaders[Name] | (Name extends 'content-length' | 'cookie' ? never : undefined);
  /** The offer that the client likes best by one of these headers, or undefined if it takes none. */
  negotiate<T extends string>(
    header: 'accept' | 'accept-language' | 'accept-charset',
    offers: readonly T[],
  ): T | undefined;
  /**
   * The query, checked and converted. A field that the schema takes as an array is one however often it was given.
   * @example const { page } = req.matchQs(z.object({ page: z.coerce.number().default(1) }));
   */
  matchQs<S extends Schema>(schema: S): z.output<S>;
  matchCookies<S extends Schema>(schema: S): z.output<S>;
  /**
   * The request's URI, with some parts replaced.
   * @example req.uri({ scheme: 'https' })
   */
  uri(overrides?: UriParts): string;
}

/** A request, and the means to answer it. Once its process has ended, nothing done through it has an effect. */
export interface HttpRequest<Params = AnyParams> extends RequestFacts, BodyReading, Replying {
  /** The route's parameters, decoded. */
  readonly params: Params;
  /** The pattern of the route that was chosen, once one has been. */
  readonly route: string | undefined;

  /** Keeps a value for later steps of this request. */
  set<T>(key: RequestKey<T>, value: NoInfer<T>): void;
  /** Throws `NO_VALUE` if none has been set and the key has no initial one. */
  get<T>(key: RequestKey<T>): T;
  has(key: RequestKey<unknown>): boolean;

  /** Sends this request's stream handlers a `message` event. */
  cast(message: unknown): void;
  /** Changes options for this request alone. */
  setOptions(options: StreamOptions): void;
  /**
   * For a handler that would not end by itself. Calls back when the server begins to drain or to stop, or at once if it
   * has, with the milliseconds after which the handler should end.
   */
  whenDraining(callback: (after: number) => void): void;
}
