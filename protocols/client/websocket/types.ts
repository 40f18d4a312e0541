import type { BackoffOptions, Pid } from '../../../runtime/index.js';
import type { DeflateOptions } from '../../common/websocket-codec.js';
import type { IncomingHeaders, OutgoingHeaders, Payload } from '../../wire/http/fields.js';
import type { Frame } from '../../wire/websocket/frames.js';
import type { ClientError } from '../errors.js';

/**
 * Gives a sub-protocol its meaning. It is called at each upgrade, and what it returns is called with each message from
 * the server. Each value that it emits is delivered as `content`.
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
  /** The handler for when the server chooses none. */
  defaultProtocol?: SubProtocol;
  /** Offers permessage-deflate. Default: false. */
  compress?: boolean | DeflateOptions;
  /** Whether to upgrade again after a loss, or a close with 1001 or 1011 to 1014, and with what waits. Default: false. */
  reconnect?: boolean | BackoffOptions;
  /** The process that gets the messages. Its end closes the WebSocket. Without one they are awaited. */
  replyTo?: Pid;
  /** How many messages may be delivered before `updateFlow` allows more. Default: any number. */
  flow?: number;
  /** Closes it with 1001. */
  signal?: AbortSignal;
  /** Default: 1 MiB. */
  maxMessageSize?: number;
  /** A server that sends nothing from one ping to the next is given up. Default: 30,000. */
  pingInterval?: number;
  /** How long a close waits for the server's. Default: 3000. */
  closeTimeout?: number;
  /** False delivers pings and pongs too. Default: true. */
  silencePings?: boolean;
}

/** What happens on a WebSocket. The last is a `close` that does not reconnect, or an `error`. */
export type WebSocketMessage = { readonly websocket: ClientWebSocket } & (
  | { readonly type: 'upgrade'; readonly protocol: string | undefined; readonly headers: IncomingHeaders }
  | { readonly type: 'ws'; readonly frame: Frame }
  | { readonly type: 'content'; readonly value: unknown }
  /** The code is 1006 if the connection was lost. */
  | { readonly type: 'close'; readonly code: number; readonly reason: string; readonly reconnects: boolean }
  /** It could not be opened. */
  | { readonly type: 'error'; readonly error: ClientError }
);

/** A client's WebSocket. Iterating it gives each message until the last, and leaving the loop closes it. */
export interface ClientWebSocket extends AsyncIterable<WebSocketMessage> {
  readonly isOpen: boolean;
  /** The sub-protocol that was agreed. */
  readonly protocol: string | undefined;
  /** Resolves when it is open, or is open again. */
  opened(): Promise<void>;
  /** The next message, or undefined after the last. An `error` is thrown. */
  next(options?: { timeout?: number }): Promise<WebSocketMessage | undefined>;
  /** Await it to go no faster than the server reads. Throws a `ClientError` of `NOT_OPEN` while it is not open. */
  send(data: Payload, options?: { compress?: boolean }): Promise<void>;
  ping(data?: Payload): void;
  updateFlow(messages: number): void;
  /** Closes it for good, and resolves when it has closed. Default: 1000. */
  close(code?: number, reason?: string): Promise<void>;
}
