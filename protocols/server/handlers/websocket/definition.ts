import { z } from 'zod';
import type { ActorSelf, ExitReason } from '../../../../runtime/index.js';
import type { MessageOf } from '../../../../runtime/internal.js';
import { callback, duration, limit } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import { type DeflateOptions, deflateSchema } from '../../../common/websocket-codec.js';
import { isToken, type Payload } from '../../../wire/http/fields.js';
import type { Frame } from '../../../wire/websocket/frames.js';
import type { BodyReading } from '../../request/body/types.js';
import type { Replying } from '../../request/response/types.js';
import type { AnyParams, HttpRequest } from '../../request/types.js';
import { type BacklogOptions, backlogSchema } from '../backlog.js';

/** Sends to the client of one WebSocket session. Once the session is closing, nothing more is sent. */
export interface WebSocketSession {
  /** The sub-protocol that was agreed. */
  readonly protocol: string | undefined;
  readonly peer: Address;
  readonly isOpen: boolean;
  /**
   * Sends a string as a text message, or bytes as a binary message. Do not modify the bytes afterwards. It returns a
   * promise only while the client is behind. The session waits for that promise between callbacks, so you need to await
   * it only when you send in a loop. An array sends several messages, in one write.
   */
  send(data: Payload | readonly Payload[], options?: { compress?: boolean }): void | Promise<void>;
  /** Sends a ping of at most 125 bytes. The pong is passed to `control`. */
  ping(data?: Payload): void;
  /** Begins the close handshake. No further frame or message is handled. Default code: 1000. */
  close(code?: number, reason?: string): void;
  /** Answers the frames that the client has sent so far, then closes, within `closeTimeout`. A drain also does this. */
  finish(code?: number, reason?: string): void;
  /**
   * Keeps `finish` and a drain from closing the session until `work` has settled. If it rejects, the session crashes.
   * @example frame: (state, { data }, ws) => ws.waitUntil(lookUp(data).then((answer) => ws.send(answer)))
   */
  waitUntil(work: PromiseLike<unknown>): void;
}

/** How a session closed. */
export interface CloseInfo {
  /** 1005 if the client gave none, and 1006 if there was no close frame. */
  readonly code: number;
  readonly reason: string;
  /** Which end began the close. */
  readonly by: 'client' | 'server';
}

/** A complete message, reassembled if it was fragmented. */
export type DataFrame =
  { readonly type: 'text'; readonly data: string } | { readonly type: 'binary'; readonly data: Buffer };

/** The request that opened a session. It has already been answered, so it has no methods to reply or read a body. */
export type UpgradedRequest<Params> = Omit<
  HttpRequest<Params>,
  keyof BodyReading | Exclude<keyof Replying, 'method'> | 'cast' | 'setOptions' | 'whenDraining'
>;

/** The callbacks and options of a WebSocket handler. A callback may be async, and the next one waits until it ends. */
export interface WebSocketDefinition<State, M, Params, Info = M> {
  /** Runs before the upgrade, in the request's process. To refuse, reply or throw an `HttpError`. */
  upgrade?(req: HttpRequest<Params>): void | { protocol?: string } | Promise<void | { protocol?: string }>;
  /** Makes the state, in the session's process. This is the place to join groups. */
  init?(req: UpgradedRequest<Params>, ws: WebSocketSession, self: ActorSelf<M>): State | Promise<State>;
  /** Handles each message from the client. */
  frame?(state: State, frame: DataFrame, ws: WebSocketSession, self: ActorSelf<M>): unknown;
  /** Handles each ping and pong. A ping has already been answered. */
  control?(
    state: State,
    frame: { type: 'ping' | 'pong'; data: Buffer },
    ws: WebSocketSession,
    self: ActorSelf<M>,
  ): unknown;
  /** Handles each message from another process. Without this callback, strings and bytes are sent to the client. */
  info?: (
    state: State,
    message: MessageOf<M, Info>,
    ws: WebSocketSession,
    self: ActorSelf<MessageOf<M, Info>>,
  ) => unknown;
  /** The server is draining or stopping, and will close the session soon. */
  drain?(state: State, ws: WebSocketSession, self: ActorSelf<M>): unknown;
  /** Runs exactly once after `init` has finished, however the session ends. */
  terminate?(state: State, reason: ExitReason, close: CloseInfo): unknown;

  /** The supported sub-protocols. The first in this list that the client offers is chosen. */
  protocols?: readonly string[];
  /** The origins allowed to connect, besides the request's own host: a list, `'*'` for any, or a predicate. */
  origins?: '*' | readonly string[] | ((origin: string, req: HttpRequest<Params>) => boolean);
  /** permessage-deflate, for clients that offer it. Default: false. */
  compress?: boolean | DeflateOptions;
  /** The size limit of a received message, after reassembly and decompression. Default: 1 MiB. */
  maxMessageSize?: number;
  /** How often to ping. A client that sends nothing between two pings is disconnected. Default: 30,000. */
  pingInterval?: number;
  /** How long a closing session waits for a client that neither reads nor answers. Default: 3000. */
  closeTimeout?: number;
  /**
   * What a drain does with a frame that arrives too late to be answered. By default the frame is dropped, unless the
   * session has received frames and has never answered any.
   */
  lateFrames?: 'drop' | 'handle';
  backlog?: BacklogOptions;
}

type Any = Required<WebSocketDefinition<unknown, unknown, AnyParams>>;

const origin = z
  .string()
  .refine(
    (text) => /^[a-z][a-z0-9+.-]*:\/\/[^/A-Z]+$|^null$/.test(text),
    "expected a scheme and a host in lower case, with no closing slash; for any, give '*' and no list",
  );

export const definitionSchema = z.lazy(() =>
  z.strictObject({
    upgrade: callback<Any['upgrade']>().optional(),
    init: callback<Any['init']>().optional(),
    frame: callback<(state: unknown, frame: Frame, ws: WebSocketSession, self: ActorSelf) => unknown>().optional(),
    control: callback<(state: unknown, frame: Frame, ws: WebSocketSession, self: ActorSelf) => unknown>().optional(),
    info: callback<Any['info']>().optional(),
    drain: callback<Any['drain']>().optional(),
    terminate: callback<Any['terminate']>().optional(),
    protocols: z.array(z.string().refine(isToken, 'expected a token, with no space')).default([]),
    origins: z
      .union(
        [z.literal('*'), z.array(origin), callback<(origin: string, req: HttpRequest) => boolean>()],
        "expected '*', a list or a function",
      )
      .default([]),
    // Without context takeover, a broadcast is compressed once for all clients.
    compress: deflateSchema(false),
    maxMessageSize: limit(0).default(1024 * 1024),
    pingInterval: duration.refine((ms) => ms > 0, 'expected more than 0; Infinity turns pings off').default(30_000),
    closeTimeout: duration.default(3000),
    lateFrames: z.enum(['drop', 'handle']).optional(),
    backlog: backlogSchema,
  }),
);

export type WebSocketSettings = z.output<typeof definitionSchema>;
