import { z } from 'zod';
import { OptionsError, type Self } from '../../../../runtime/index.js';
import { callback, type DurableFeed, duration, parseOptions } from '../../../../runtime/internal.js';
import type { ServerRequest } from '../../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../../request/types.js';
import { HttpError } from '../../stream/errors.js';
import { replying } from '../replying.js';
import { EventWriter } from './event-writer.js';
import { type FeedMessage, follow, isFeed, isPassing, isSeq } from './follow.js';

/** The callbacks and options of `eventFeed`. `feed`, `event` and `snapshot` may be async. */
export interface EventFeedDefinition<State, Event, Params> {
  /** Chooses the actor, and decides whether this request may read it. To refuse, throw an `HttpError` or reply. */
  feed(req: HttpRequest<Params>): DurableFeed<State, Event> | void | Promise<DurableFeed<State, Event> | void>;
  /** Gives the data to send for an event, or undefined to leave the event out. Default: the event itself. */
  event?(event: Event, req: HttpRequest<Params>, seq: number): unknown;
  /**
   * Gives the data of a `snapshot` event, which is sent to a new reader and to one that is too far behind. Without
   * this callback, or if it returns undefined, nothing of the state is sent.
   */
  snapshot?(state: State, req: HttpRequest<Params>, seq: number): unknown;
  /** Turns the data of an event or a snapshot into text. Default: `JSON.stringify`. */
  encode?(data: unknown): string;
  /** How often a comment is sent, in milliseconds, so that no proxy closes a quiet stream. Default: 15,000. */
  keepAlive?: number;
  /** How long a browser waits before it reconnects, in milliseconds. Default: the browser's own, of a few seconds. */
  retry?: number;
}

type Callbacks = Required<EventFeedDefinition<unknown, unknown, AnyParams>>;

const schema = z.lazy(() =>
  z.strictObject({
    feed: callback<Callbacks['feed']>(),
    event: callback<Callbacks['event']>().optional(),
    snapshot: callback<Callbacks['snapshot']>().optional(),
    encode: callback<Callbacks['encode']>().default(() => JSON.stringify),
    keepAlive: duration.refine((ms) => ms > 0, 'expected more than 0; Infinity sends no comments').default(15_000),
    retry: z.int().min(0).optional(),
  }),
);

type Settings = z.output<typeof schema>;

/** The id of the `gone` event. A browser that reconnects with it gets a 410, which makes it stop trying. */
const GONE = 'gone';
const GONE_MESSAGE = 'The next event is no longer kept; begin again without last-event-id';

/**
 * Makes a handler that serves a durable actor's events as server-sent events. Each has its number as its `id`, so a
 * browser that reconnects continues where it was. A first connection can give that number as `?after=`.
 * @example
 * route('GET /lots/:lot/events', eventFeed({
 *   feed: (req) => auctions.of(req.params.lot),
 *   snapshot: ({ high, leader }) => ({ high, leader }),
 * }));
 */
export function eventFeed<State, Event, Params = AnyParams>(
  definition: EventFeedDefinition<State, Event, Params>,
): Handler<Params> {
  const settings = parseOptions('eventFeed', schema, definition);
  return replying<Params>((req, self) => serve(settings, req, self));
}

async function serve(settings: Settings, req: ServerRequest, self: Self): Promise<void> {
  const { mark } = req.pending;
  let feed: unknown;
  try {
    feed = await settings.feed(req);
  } catch (error) {
    // EventSource gives up for good after a 503, but it reconnects after an empty stream.
    const isEventSource = req.header('accept') === 'text/event-stream';
    if (!isPassing(error) || !isEventSource || req.isAnswered(mark)) throw error;
    return new EventWriter(req, self, settings).end();
  }
  if (req.isAnswered(mark)) return req.unsentReplies(mark);
  if (!isFeed(feed))
    throw new OptionsError('eventFeed: feed must reply, or return a durable actor such as lots.of(key)');
  const after = startOf(req);
  const writer = new EventWriter(req, self, settings);
  if (req.response.isHead) return writer.end();

  req.onLongLived?.();
  const stop = new AbortController();
  self.own(() => stop.abort());
  // A drain waits for no read of the store and for no callback.
  const drained = new Promise((resolve) => req.whenDraining((ms) => self.sleep(ms).then(resolve, resolve)));
  const { event, snapshot } = settings;
  const view = {
    event: event && ((given: unknown, seq: number) => event(given, req, seq)),
    snapshot: snapshot && ((state: unknown, seq: number) => snapshot(state, req, seq)),
  };
  const relayed = relay(follow(feed, view, after, stop.signal), writer, settings);
  await Promise.race([relayed.catch((error) => stop.signal.aborted || Promise.reject(error)), drained]);
  stop.abort();
  writer.end();
}

/** The header is newer than the query, because a browser reconnects to the URL that it began with. */
function startOf(req: HttpRequest): number | undefined {
  const header = req.header('last-event-id');
  const given = header || req.query.get('after');
  if (!given) return undefined;
  if (given === GONE) throw new HttpError(410, GONE_MESSAGE);
  if (isSeq(given)) return Number(given);
  throw new HttpError(400, `${header ? 'The last-event-id' : '?after='} must be the number of an event, or 0`);
}

async function relay(messages: AsyncIterable<FeedMessage>, writer: EventWriter, { encode }: Settings): Promise<void> {
  for await (const message of messages) {
    if (message.type === 'gone') writer.write({ event: 'gone', id: GONE, data: JSON.stringify(GONE_MESSAGE) });
    else if (message.data === undefined) writer.skip(message.seq);
    else if (message.type === 'event') writer.write({ id: message.seq, data: encode(message.data) });
    else writer.write({ event: 'snapshot', id: message.seq, data: encode(message.data) });
    if (writer.room !== undefined) await writer.room;
  }
}
