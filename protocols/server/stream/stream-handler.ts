import { z } from 'zod';
import type { ExitReason, Pid } from '../../../runtime/index.js';
import type { Address } from '../../../transports/address.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import type { Commands, ResponseCommand, StreamEvent } from './commands.js';
import type { Refusal } from './events.js';
import type { HttpLimits } from './limits.js';

/** The rest of a stream's chain of handlers. */
export interface NextHandler {
  init(request: RequestHead): Commands;
  /** `trailers` is given with the last piece of the body, and only then. */
  data(data: Buffer, trailers?: IncomingHeaders): Commands;
  info(event: StreamEvent): Commands;
}

/** One request and its response, as one stream handler sees it. */
export interface Stream<State = unknown> {
  /** Unique within the connection. */
  readonly id: number;
  readonly connection: Pid;
  readonly peer: Address;
  /** These two are as in the request. */
  readonly client: Address;
  readonly scheme: 'http' | 'https';
  /** The id that the middleware `requestId` has given the request, once it has run. */
  readonly requestId: string | undefined;
  readonly proxy: ProxyHeader | undefined;
  readonly tls: TlsInfo | undefined;
  /** The limits that apply to this stream. */
  readonly options: HttpLimits;
  /** The pattern of its route, once the router has chosen one. */
  readonly route: string | undefined;
  /** The status of its response, once that has been sent. */
  readonly status: number | undefined;
  /**
   * In `terminate`: why the server gave up on the response before its end, such as `INACTIVE`, `overflow` or `killed`.
   * It is undefined if the response was whole, or if the client left.
   */
  readonly cutReason: string | undefined;
  readonly next: NextHandler;
  /** This handler's state for this stream. Set it in `init`. */
  state: State;
  /** Sends the stream's handlers a `message` event, from anywhere. It is dropped if the stream has ended. */
  send(message: unknown): void;
  /**
   * Call this in `init` to run the request's middlewares and handler inside `wrapper`. The wrapper must call `run` and
   * return its result.
   * @example stream.around((run) => requestId.run(randomUUID(), run));
   */
  around(wrapper: (run: () => unknown) => unknown): void;
}

/** A request that was refused before it became a stream. */
export interface EarlyError extends Refusal {
  readonly peer: Address;
  /** Empty if the request line had not been read. */
  readonly method: string;
  readonly target: string;
  /** Set if its head was read whole, and the server has the middleware `requestId`. */
  readonly requestId?: string;
}

/**
 * A layer between a connection and its requests' processes, which sees every event and every command. Its callbacks run
 * in the connection's process and are synchronous. If you omit a callback, its input goes to the next handler.
 * @example
 * const poweredBy: StreamHandler = {
 *   info: (stream, event) =>
 *     stream.next.info('headers' in event ? { ...event, headers: { ...event.headers, server: 'remuda' } } : event),
 * };
 */
export interface StreamHandler<State = unknown> {
  /** A request's head has arrived. Answer it here, or call `stream.next.init`. */
  init?(stream: Stream<State>, request: RequestHead): Commands;
  /** A piece of the request body. `trailers` comes with the last, which may be empty. */
  data?(stream: Stream<State>, data: Buffer, trailers: IncomingHeaders | undefined): Commands;
  info?(stream: Stream<State>, event: StreamEvent): Commands;
  /** Runs exactly once for each `init`, however the stream ends. */
  terminate?(stream: Stream<State>, reason: ExitReason): void;
  /** Returns the response to a request that was refused before `init`. */
  earlyError?(error: EarlyError, response: ResponseCommand): ResponseCommand;
}

const CALLBACKS = ['init', 'data', 'info', 'terminate', 'earlyError'] as const;

export const streamHandlerSchema = z.custom<StreamHandler>(
  (value) => {
    const given = CALLBACKS.map((name) => (value as StreamHandler | null)?.[name]).filter((each) => each !== undefined);
    return given.length > 0 && given.every((each) => typeof each === 'function');
  },
  `expected an object with some of the functions ${CALLBACKS.join(', ')}`,
);
