import type { BackoffOptions, Pid } from '../../../runtime/index.js';
import type { DeflateOptions } from '../../common/websocket-codec.js';
import type { IncomingHeaders, OutgoingHeaders, Payload } from '../../wire/http/fields.js';
import type { Frame } from '../../wire/websocket/frames.js';
import type { ClientError } from '../errors.js';

/**
 * Implements a sub-protocol. It is called at each upgrade, and returns the function to call with each message from the
 * server. Each value that it passes to `emit` is delivered as a `content` message.
 */
export type SubProtocol = (context: {
  readonly headers: IncomingHeaders;
  emit(value: unknown): void;
  send(data: Payload): void;
}) => (frame: Frame) => void;

/** The options of `websocket`. */
export interface WebSocketOptions {
  headers?: OutgoingHeaders;
  /** The sub-protocols to offer, best first: names, or names with their handlers. */
  protocols?: readonly string[] | Readonly<Record<string, SubProtocol | undefined>>;
  /** The handler to use when the server chooses no sub-protocol. */
  defaultProtocol?: SubProtocol;
  /** Offers permessage-deflate. Default: false. */
  compress?: boolean | DeflateOptions;
  /**
   * Whether to reconnect after a lost connection, or after a close with code 1001 or 1011 to 1014. An object also sets
   * the backoff. Default: false.
   */
  reconnect?: boolean | BackoffOptions;
  /** The process that gets the messages. If it ends, the WebSocket closes. Without it, read messages with `next`. */
  replyTo?: Pid;
  /** How many messages may be delivered before `updateFlow` allows more. Default: any number. */
  flow?: number;
  /** Aborting this signal closes the WebSocket with code 1001. */
  signal?: AbortSignal;
  /** The size of the largest message to accept. Default: 1 MiB. */
  maxMessageSize?: number;
  /** The time between pings. If the server sends nothing from one to the next, it is disconnected. Default: 30,000. */
  pingInterval?: number;
  /** How long `close` waits for the server to complete the closing handshake. Default: 3000. */
  closeTimeout?: number;
  /** Set this to false to have pings and pongs delivered too. Default: true. */
  silencePings?: boolean;
}

/** The messages of a WebSocket. The last message is an `error`, or a `close` that does not reconnect. */
export type WebSocketMessage = { readonly websocket: ClientWebSocket } & (
  | { readonly type: 'upgrade'; readonly protocol: string | undefined; readonly headers: IncomingHeaders }
  | { readonly type: 'ws'; readonly frame: Frame }
  | { readonly type: 'content'; readonly value: unknown }
  /** The code is 1006 if the connection was lost. */
  | { readonly type: 'close'; readonly code: number; readonly reason: string; readonly reconnects: boolean }
  /** The WebSocket could not be opened. */
  | { readonly type: 'error'; readonly error: ClientError }
);

/** A client's WebSocket. Iterating it gives each message until the last, and leaving the loop closes it. */
export interface ClientWebSocket extends AsyncIterable<WebSocketMessage> {
  readonly isOpen: boolean;
  /** The sub-protocol that was agreed. */
  readonly protocol: string | undefined;
  /** Resolves when the WebSocket is open. During a reconnect, it waits for the new connection. */
  opened(): Promise<void>;
  /** The next message, or undefined after the last. An `error` is thrown. */
  next(options?: { timeout?: number }): Promise<WebSocketMessage | undefined>;
  /**
   * Await the result for backpressure. Throws a `ClientError` with the code `NOT_OPEN` if the WebSocket is not open.
   */
  send(data: Payload, options?: { compress?: boolean }): Promise<void>;
  /** Sends a ping frame. */
  ping(data?: Payload): void;
  /** Allows this many more messages on a WebSocket that has the option `flow`. */
  updateFlow(messages: number): void;
  /** Closes the WebSocket permanently, and resolves when it has closed. The default code is 1000. */
  close(code?: number, reason?: string): Promise<void>;
}
