import type { z } from 'zod';
import type { Pid } from '../../runtime/index.js';
import type { IncomingHeaders, OutgoingHeaders, Payload } from '../wire/http/fields.js';
import type { HttpVersion } from '../wire/http/request-head.js';
import type { ReceivedEvent } from '../wire/sse/decode.js';
import type { ContentHandler } from './content/handler.js';
import type { ClientError } from './errors.js';
import type { ClientWebSocket, WebSocketOptions } from './websocket/types.js';

/** The head of a response. */
export interface ResponseHead {
  readonly status: number;
  readonly version: HttpVersion;
  /** By lower-case name. Repeats are joined by commas. */
  readonly headers: IncomingHeaders;
  /** Each `set-cookie` apart, since those cannot be joined. */
  readonly setCookie: readonly string[];
}

/** What happens on a stream. The last is one with `fin`, or `trailers`, or an `error`. */
export type StreamMessage = { readonly stream: ClientStream } & (
  | { readonly type: 'inform'; readonly status: number; readonly headers: IncomingHeaders }
  | ({ readonly type: 'response'; readonly fin: boolean } & ResponseHead)
  /** The server has accepted an upgrade or a tunnel. From here `data` and `write` are the new protocol's bytes. */
  | ({ readonly type: 'upgrade' } & ResponseHead)
  | { readonly type: 'data'; readonly data: Buffer; readonly fin: boolean }
  /** Something other than bytes that a content handler has made of the body. */
  | { readonly type: 'content'; readonly value: unknown }
  | { readonly type: 'trailers'; readonly trailers: IncomingHeaders }
  /** The server will answer `pushed` unasked. Its messages go where this stream's do. */
  | { readonly type: 'push'; readonly pushed: ClientStream; readonly headers: IncomingHeaders }
  | { readonly type: 'error'; readonly error: ClientError }
);

/** The options of one request. */
export interface RequestOptions {
  headers?: OutgoingHeaders;
  /** A whole body, or the pieces of one, which are taken no faster than the server reads. */
  body?: Payload | AsyncIterable<Payload>;
  /** A value to send as JSON. */
  json?: unknown;
  /** The body follows by `write` and `end`. */
  streaming?: boolean;
  /** A protocol to switch to, by `Upgrade` or an extended CONNECT. */
  upgrade?: string;
  /** The process that gets the stream's messages. Its end cancels the stream. Without one they are awaited. */
  replyTo?: Pid;
  /** How many `data` or `content` messages may be sent before `updateFlow` allows more. Default: any number. */
  flow?: number;
  /** Cancels the stream. In a process, pass `self.signal`. */
  signal?: AbortSignal;
  /** For the whole request, to the end of its response. Default: none. */
  timeout?: number;
  /** In place of the connection's. */
  inactivityTimeout?: number;
  contentHandlers?: readonly ContentHandler[];
}

/** A response whose head has arrived. Its body is read once, in one of these ways. */
export interface ClientResponse extends ResponseHead {
  /** Piece by piece. Leaving the loop early cancels the stream, and a body that is cut short throws. */
  readonly body: AsyncIterable<Buffer>;
  /** Filled once the body has been read. */
  readonly trailers: IncomingHeaders;
  bytes(options?: { limit?: number }): Promise<Buffer>;
  /** Decoded by its byte-order mark, its `charset`, or as UTF-8. */
  text(options?: { limit?: number }): Promise<string>;
  json<S extends z.core.$ZodType>(schema: S): Promise<z.output<S>>;
  json(): Promise<unknown>;
  /** Gives up the rest of the body. */
  cancel(): void;
}

/** One request and its response. */
export interface ClientStream {
  readonly method: string;
  /** The path and query. */
  readonly path: string;
  /** The response's head. Informational responses before it are passed over, and pushes are cancelled. */
  response(): Promise<ClientResponse>;
  /** The whole body of the response, whatever its status. */
  body(options?: { limit?: number }): Promise<Buffer>;
  /** The next message, or undefined after the last. An `error` is thrown. A `timeout` here ends only the wait. */
  next(options?: { timeout?: number }): Promise<StreamMessage | undefined>;
  /** Sends a piece of a `streaming` body, or of an upgraded stream. Await it to go no faster than the server reads. */
  write(data: Payload): Promise<void>;
  end(data?: Payload, trailers?: OutgoingHeaders): void;
  updateFlow(messages: number): void;
  /** Nothing more is delivered, and what is in a mailbox is taken out. A pending wait rejects with `CANCELLED`. */
  cancel(): void;
  /** Takes the stream's messages out of the mailbox that they went to. */
  flush(): void;
}

/** The options of `events`. */
export interface EventOptions {
  headers?: OutgoingHeaders;
  signal?: AbortSignal;
  /** Where to resume from. */
  lastEventId?: string;
  /** The wait before reconnecting, until the server names another. Default: 1000. */
  retryDelay?: number;
  /** How many attempts in a row may fail. Default: 5. */
  retry?: number;
  /** Default: 1 MiB. */
  maxEventSize?: number;
}

/** The requests of a connection, whose `Target` is a path, and of a pool, whose is a URL. Each returns at once. */
export interface Requests<Target, Extra = unknown> {
  request(method: string, target: Target, options?: RequestOptions & Extra): ClientStream;
  get(target: Target, options?: RequestOptions & Extra): ClientStream;
  head(target: Target, options?: RequestOptions & Extra): ClientStream;
  options(target: Target, options?: RequestOptions & Extra): ClientStream;
  post(target: Target, options?: RequestOptions & Extra): ClientStream;
  put(target: Target, options?: RequestOptions & Extra): ClientStream;
  patch(target: Target, options?: RequestOptions & Extra): ClientStream;
  delete(target: Target, options?: RequestOptions & Extra): ClientStream;
  websocket(target: Target, options?: WebSocketOptions & Extra): ClientWebSocket;
  /** Server-sent events, resumed by `Last-Event-ID` whenever the stream ends, until the server answers 204. */
  events(target: Target, options?: EventOptions & Extra): AsyncIterable<ReceivedEvent>;
}
