import { z } from 'zod';
import { OptionsError } from '../../../../runtime/index.js';
import { callback, type DurableFeed, parseOptions, within } from '../../../../runtime/internal.js';
import { isPayload, type Payload } from '../../../wire/http/fields.js';
import { CloseCode } from '../../../wire/websocket/close.js';
import type { WebSocketSession } from '../websocket/definition.js';
import { ServerWebSocket } from '../websocket/server-websocket.js';
import { type FeedMessage, follow, isFeed, isSeq } from './follow.js';

/** The options of `sendFeed`. `event` and `snapshot` may be async. */
export interface SendFeedOptions<State, Event> {
  /**
   * The number of the last event that the client has, as the client gave it. Null and `''` mean a new reader. Anything
   * else that is not a whole number closes the session with 1008.
   */
  after?: number | string | null | undefined;
  /** Gives the data to send for an event, or undefined to leave the event out. Default: the event itself. */
  event?(event: Event, seq: number): unknown;
  /**
   * Gives the data of a `snapshot` message, which is sent to a new reader and to one that is too far behind. Without
   * this callback, or if it returns undefined, nothing of the state is sent.
   */
  snapshot?(state: State, seq: number): unknown;
  /** Turns each message into a frame. Default: `JSON.stringify`. */
  encode?(message: FeedMessage): Payload;
}

type Callbacks = Required<SendFeedOptions<unknown, unknown>>;

const schema = z.lazy(() =>
  z.strictObject({
    after: z.unknown().optional(),
    event: callback<Callbacks['event']>().optional(),
    snapshot: callback<Callbacks['snapshot']>().optional(),
    encode: callback<Callbacks['encode']>().default(() => JSON.stringify),
  }),
);

/** A replay fills the socket of even the fastest client, so every client gets this many milliseconds to read. */
const LEAST_PATIENCE = 1000;

/**
 * Sends a durable actor's events to a WebSocket's client, beside the session's own frames, until the session ends or
 * `stop` is called. If a callback throws, the session crashes.
 * @example
 * websocket({ init: (req, ws) => sendFeed(ws, auctions.of(req.params.lot), { after: req.query.get('after') }) });
 */
export function sendFeed<State, Event>(
  ws: WebSocketSession,
  feed: DurableFeed<State, Event>,
  options: SendFeedOptions<State, Event> = {},
): { stop(): void } {
  if (!(ws instanceof ServerWebSocket) || !isFeed(feed)) {
    throw new OptionsError("sendFeed takes a session's ws, and then a durable actor such as lots.of(key)");
  }
  const { after: given, encode, ...view } = parseOptions('sendFeed', schema, options);
  const after = given ?? '';
  const process = ws.socket.owner;
  const abort = new AbortController();
  const stop = (): void => {
    process.disown(stop);
    abort.abort();
  };
  if (after !== '' && !isSeq(after)) {
    ws.close(CloseCode.POLICY, 'A feed continues after the number of an event, or 0');
    return { stop };
  }
  process.own(stop);
  const messages = follow(feed, view, after === '' ? undefined : Number(after), abort.signal);
  relay(messages, ws, encode, abort.signal).then(stop, (error) => abort.signal.aborted || process.crash(error));
  return { stop };
}

/**
 * Reads the feed only as fast as the client takes it, so a replay leaves the backlog to the session's own messages,
 * and the policy `drop` has nothing to drop. Under the policy `close`, a client that has stalled is waited for no
 * longer. It is closed if what it is owed then reaches the limit.
 */
async function relay(
  messages: AsyncIterable<FeedMessage>,
  ws: ServerWebSocket,
  encode: Callbacks['encode'],
  signal: AbortSignal,
): Promise<void> {
  const { limit, policy, patience } = ws.settings.backlog;
  const longestWait = policy === 'close' ? Math.max(patience, LEAST_PATIENCE) : Infinity;
  /** The wait for room that the client has failed to end in time. */
  let overdue: Promise<void> | undefined;
  for await (const message of messages) {
    while (ws.room !== undefined && ws.room !== overdue) {
      const { room } = ws;
      if (!(await within(longestWait, room))) overdue = room;
    }
    if (signal.aborted) return;
    if (ws.room !== undefined && ws.socket.unsent > Math.min(limit, ws.socket.maxUnsent)) ws.backlog.overflow();
    if (!ws.isOpen) return;
    if (message.type === 'event' && message.data === undefined) continue;
    const frame = encode(message);
    if (!isPayload(frame)) throw new OptionsError('sendFeed: encode must return a string or a Uint8Array');
    // `ws.send` would count this as the answer to one of the client's frames, and a drain would not wait for the real one.
    ws.machine.sendMessage(frame);
    if (message.type === 'gone') return;
  }
  // The durable actors have stopped. A client that stayed would wait for events that never come.
  if (!signal.aborted) ws.finish(CloseCode.GOING_AWAY, 'The feed has stopped');
}
