import { z } from 'zod';
import type { ActorSelf, ExitReason } from '../../../../runtime/index.js';
import { callback, duration, limit } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import { type DeflateOptions, deflateSchema } from '../../../common/websocket-codec.js';
import { isToken, type Payload } from '../../../wire/http/fields.js';
import type { Frame } from '../../../wire/websocket/frames.js';
import type { BodyReading } from '../../request/body/types.js';
import type { Replying } from '../../request/response/types.js';
import type { AnyParams, HttpRequest } from '../../request/types.js';
import { type BacklogOptions, backlogSchema } from '../backlog.js';

/** A session's means to reach its client. Once it is closing, nothing more is sent. */
export interface WebSocketSession {
  /** The sub-protocol that was agreed. */
  readonly protocol: string | undefined;
  readonly peer: Address;
  readonly isOpen: boolean;
  /**
   * Sends a string as text, and bytes as binary; do not change those afterwards. It returns a promise only while the
   * client is behind. The session waits for that by itself between callbacks, so await it only in a loop.
   */
  send(data: Payload, options?: { compress?: boolean }): void | Promise<void>;
  /** At most 125 bytes. The answer reaches `control`. */
  ping(data?: Payload): void;
  /** Begins the close handshake. No further frame or message is handled. Default: 1000. */
  close(code?: number, reason?: string): void;
  /** Answers the frames that the client has sent so far, and then closes, within `closeTimeout`. A drain does this. */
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
  readonly by: 'client' | 'server';
}

/** A whole message. */
export type DataFrame =
  { readonly type: 'text'; readonly data: string } | { readonly type: 'binary'; readonly data: Buffer };

/** The request that opened a session. It has been answered. */
export type UpgradedRequest<Params> = Omit<
  HttpRequest<Params>,
  keyof BodyReading | Exclude<keyof Replying, 'method'> | 'cast' | 'setOptions' | 'whenDraining'
>;

/** The callbacks and options of a WebSocket handler. Each callback may be async, and the next waits for it. */
export interface WebSocketDefinition<State, M, Params> {
  /** Runs before the upgrade, in the request's process. To refuse, reply or throw an `HttpError`. */
  upgrade?(req: HttpRequest<Params>): void | { protocol?: string } | Promise<void | { protocol?: string }>;
  /** Makes the state, in the session's process. This is the place to join groups. */
  init?(req: UpgradedRequest<Params>, ws: WebSocketSession, self: ActorSelf<M>): State | Promise<State>;
  /** Takes each message from the client. */
  frame?(state: State, frame: DataFrame, ws: WebSocketSession, self: ActorSelf<M>): unknown;
  /** Takes each ping, which has been answered, and each pong. */
  control?(
    state: State,
    frame: { type: 'ping' | 'pong'; data: Buffer },
    ws: WebSocketSession,
    self: ActorSelf<M>,
  ): unknown;
  /** Takes each message from another process. Without it, strings and bytes are sent to the client. */
  info?(state: State, message: M, ws: WebSocketSession, self: ActorSelf<M>): unknown;
  /** The server is draining or stopping, and will close the session soon. */
  drain?(state: State, ws: WebSocketSession, self: ActorSelf<M>): unknown;
  /** Runs exactly once after `init` has finished, however the session ends. */
  terminate?(state: State, reason: ExitReason, close: CloseInfo): unknown;

  /** The sub-protocols that it speaks. The first that the client offers is agreed. */
  protocols?: readonly string[];
  /** The pages that may open it, besides those of the request's own host: a list, `'*'` for any, or a test. */
  origins?: '*' | readonly string[] | ((origin: string, req: HttpRequest<Params>) => boolean);
  /** permessage-deflate, for clients that offer it. Default: false. */
  compress?: boolean | DeflateOptions;
  /** The largest message received, whole and decompressed. Default: 1 MiB. */
  maxMessageSize?: number;
  /** How often the client is pinged. One that sends nothing from one ping to the next is cut. Default: 30,000. */
  pingInterval?: number;
  /** How long a closing session waits for a client that neither reads nor answers. Default: 3000. */
  closeTimeout?: number;
  /**
   * What a drain does with a frame that comes too late to be answered. By default it is dropped, unless the session
   * has been taking frames and has never answered one.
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

export const definitionSchema = z.strictObject({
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
  // Without a history of its own, a broadcast is compressed once for all.
  compress: deflateSchema(false),
  maxMessageSize: limit(0).default(1024 * 1024),
  pingInterval: duration.refine((ms) => ms > 0, 'expected more than 0; Infinity turns pings off').default(30_000),
  closeTimeout: duration.default(3000),
  lateFrames: z.enum(['drop', 'handle']).optional(),
  backlog: backlogSchema,
});

export type WebSocketSettings = z.output<typeof definitionSchema>;
