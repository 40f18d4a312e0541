import type { Pid, Self } from '../../../runtime/process/types.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { Address } from '../../../transports/socket-types.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { IncomingHeaders, OutgoingHeaders, Payload } from '../../wire/http/fields.js';
import type { HttpVersion } from '../../wire/http/request-head.js';
import type { ServerSentEvent } from '../../wire/sse/encode.js';

export type AnyParams = Readonly<Record<string, string | undefined>>;

/**
 * Serves one request, in a process of its own that ends when the handler returns. If it has not replied by then the
 * client gets a 204, and if it fails, a 500. `M` is what the process receives.
 */
export type Handler<Params = AnyParams, M = unknown> = (
  req: HttpRequest<Params>,
  self: Self<M>,
) => void | Promise<void>;

/** A request, and the means to answer it. Once its process has ended, nothing done through it has an effect. */
export interface HttpRequest<Params = AnyParams> {
  readonly method: string;
  readonly version: HttpVersion;
  /** What a CONNECT request of HTTP/2 asks to speak on its stream, such as `websocket`. */
  readonly protocol: string | undefined;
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
  /** The route's parameters, decoded. */
  readonly params: Params;
  /** The other end of the connection, which behind a balancer is the balancer. */
  readonly peer: Address;
  /** What a balancer said of the client, on a server with `proxyHeader`. */
  readonly proxy: ProxyHeader | undefined;
  readonly scheme: 'http' | 'https';
  /** What the TLS handshake agreed, the client's certificate included. */
  readonly tls: TlsInfo | undefined;
  /** The connection's process. */
  readonly connection: Pid;

  readonly hasBody: boolean;
  /** Undefined if the length is known only once the body has ended. */
  readonly bodyLength: number | undefined;
  /** The body, piece by piece. The client sends no faster than this is read. */
  readonly body: AsyncIterable<Buffer>;
  /** The request's trailers, once its body has arrived. */
  readonly trailers: IncomingHeaders;
  /** Resolves with what has arrived of the body, as soon as anything has. Rejects if the client leaves. */
  readBody(): Promise<{ data: Buffer; more: boolean }>;
  /** The whole body. One over `limit` (default: the server's `maxBufferedBodySize`) throws an `HttpError` of 413. */
  bytes(options?: { limit?: number }): Promise<Buffer>;
  /** `bytes`, as UTF-8 without a byte-order mark. Anything else throws an `HttpError` of 400. */
  text(options?: { limit?: number }): Promise<string>;

  /** Whether a response has begun. */
  readonly replied: boolean;
  /** Sends the whole response. Without a `content-type`, a string is plain text and bytes are an octet stream. */
  reply(status: number, body?: Payload): void;
  reply(status: number, headers: OutgoingHeaders, body?: Payload): void;
  /** Sends an informational response, such as 103 Early Hints. */
  inform(status: number, headers?: OutgoingHeaders): void;
  /**
   * Has the server answer a request for `target`, a path and query, as if the client had sent it with `headers`. It does
   * nothing unless the client speaks HTTP/2 and takes pushes. Call it before the response ends.
   */
  push(target: string, headers?: OutgoingHeaders, options?: { method?: 'GET' | 'HEAD' }): void;
  /** Begins a response whose body follows. It ends when the handler returns, if nothing has ended it before. */
  streamReply(status: number, headers?: OutgoingHeaders): void;
  /**
   * Sends a piece of the body; with `fin`, the last. Await it to go no faster than the client reads. The bytes are not
   * copied, so do not change them afterwards.
   */
  streamBody(data: Payload, options?: { fin?: boolean }): Promise<void>;
  /** Sends server-sent events, and begins a `text/event-stream` response if none has begun. */
  streamEvents(events: ServerSentEvent | readonly ServerSentEvent[], options?: { fin?: boolean }): Promise<void>;
  /** Ends the body with trailers. */
  streamTrailers(trailers: OutgoingHeaders): void;
}
