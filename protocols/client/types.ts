import type { Pid } from '../../runtime/index.js';
import type { OutputOf, StandardSchema } from '../../runtime/internal.js';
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
  /** Each `set-cookie` value separately, since they cannot be joined by commas. */
  readonly setCookie: readonly string[];
}

/** The messages of a stream. The last message is one with `fin` set, a `trailers` or an `error`. */
export type StreamMessage = { readonly stream: ClientStream } & (
  | { readonly type: 'inform'; readonly status: number; readonly headers: IncomingHeaders }
  | ({ readonly type: 'response'; readonly fin: boolean } & ResponseHead)
  /** The server has accepted an upgrade or a tunnel. From here `data` and `write` are the new protocol's bytes. */
  | ({ readonly type: 'upgrade' } & ResponseHead)
  | { readonly type: 'data'; readonly data: Buffer; readonly fin: boolean }
  /** A value other than bytes that a content handler has produced from the body. */
  | { readonly type: 'content'; readonly value: unknown }
  | { readonly type: 'trailers'; readonly trailers: IncomingHeaders }
  /** The server has promised the stream `pushed`. Its messages go to the same place as this stream's. */
  | { readonly type: 'push'; readonly pushed: ClientStream; readonly headers: IncomingHeaders }
  | { readonly type: 'error'; readonly error: ClientError }
);

/** The options of one request. */
export interface RequestOptions {
  headers?: OutgoingHeaders;
  /** A whole body, or an async iterable of chunks, which is read no faster than the server accepts them. */
  body?: Payload | AsyncIterable<Payload>;
  /** A value to send as JSON. */
  json?: unknown;
  /** Set this to send the body afterwards, with `write` and `end`. */
  streaming?: boolean;
  /** A protocol to switch to, by `Upgrade` or an extended CONNECT. */
  upgrade?: string;
  /**
   * The process that gets the stream's messages. If it ends, the stream is cancelled. Without it, read the stream with
   * `response` or `next`.
   */
  replyTo?: Pid;
  /** How many `data` or `content` messages may be sent before `updateFlow` allows more. Default: any number. */
  flow?: number;
  /** Cancels the stream. In a process, pass `self.signal`. */
  signal?: AbortSignal;
  /** The time limit for the whole request, up to the end of its response. Default: none. */
  timeout?: number;
  /** `inactivityTimeout` and `contentHandlers` override the connection's options. */
  inactivityTimeout?: number;
  contentHandlers?: readonly ContentHandler[];
}

/** A response whose head has arrived. Its body is read once, in one of these ways. */
export interface ClientResponse extends ResponseHead {
  /** The body in chunks. Leaving the loop early cancels the stream, and a truncated body throws. */
  readonly body: AsyncIterable<Buffer>;
  /** Filled once the body has been read. */
  readonly trailers: IncomingHeaders;
  bytes(options?: { limit?: number }): Promise<Buffer>;
  /** Decoded by its byte-order mark, its `charset`, or as UTF-8. */
  text(options?: { limit?: number }): Promise<string>;
  /** The body as JSON, validated by any Standard Schema, which may be async. */
  json<S extends StandardSchema>(schema: S): Promise<OutputOf<S>>;
  /** Reads the whole body and parses it as JSON, without validating it. */
  json(): Promise<unknown>;
  /** Discards the rest of the body, and cancels the stream. */
  cancel(): void;
}

/** One request and its response. */
export interface ClientStream {
  readonly method: string;
  /** The path and query. */
  readonly path: string;
  /** Resolves when the response's head has arrived. Informational responses are skipped, and pushes are cancelled. */
  response(): Promise<ClientResponse>;
  /** The whole body of the response, whatever its status. */
  body(options?: { limit?: number }): Promise<Buffer>;
  /** The next message, or undefined after the last. An `error` is thrown. A `timeout` here ends only the wait. */
  next(options?: { timeout?: number }): Promise<StreamMessage | undefined>;
  /** Sends a chunk of a `streaming` body, or of an upgraded stream. Await the result for backpressure. */
  write(data: Payload): Promise<void>;
  /** Ends a `streaming` body, with a last chunk and trailers if they are given. */
  end(data?: Payload, trailers?: OutgoingHeaders): void;
  /** Allows this many more messages on a stream that has the option `flow`. */
  updateFlow(messages: number): void;
  /** Cancels the stream, and removes its messages from the mailbox. A pending wait rejects with `CANCELLED`. */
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
  /** The delay before reconnecting, unless the server sets another with `retry`. Default: 1000. */
  retryDelay?: number;
  /** How many attempts in a row may fail. Default: 5. */
  retry?: number;
  /** The size of the largest event to accept. Default: 1 MiB. */
  maxEventSize?: number;
}

/** The request methods. `Target` is a path for a connection, and a URL for a pool. Each method returns at once. */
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
