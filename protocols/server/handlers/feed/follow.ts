import { setTimeout as sleep } from 'node:timers/promises';
import { isOverload } from '../../../../runtime/index.js';
import {
  backoffDelay,
  DEFAULT_BACKOFF,
  type DurableFeed,
  isThenable,
  mayContinue,
} from '../../../../runtime/internal.js';

/**
 * What a reader of a feed is told. `seq` is the number after which it would continue. `gone` is the last message for a
 * reader whose next event is no longer kept, unless it can be given a snapshot.
 */
export type FeedMessage =
  { readonly type: 'event' | 'snapshot'; readonly seq: number; readonly data: unknown } | { readonly type: 'gone' };

/** What one reader may see. A result of undefined leaves the event or the snapshot out. */
export interface FeedView {
  readonly event?: ((event: unknown, seq: number) => unknown) | undefined;
  readonly snapshot?: ((state: unknown, seq: number) => unknown) | undefined;
}

const BACKOFF = { ...DEFAULT_BACKOFF, max: 2000, jitter: 0.5 };

export function isFeed(value: unknown): value is DurableFeed {
  const { events, snapshot } = Object(value) as Partial<DurableFeed>;
  return typeof events === 'function' && typeof snapshot === 'function';
}

/** Whether a client has given the number of an event, or 0. */
export function isSeq(given: unknown): boolean {
  return (typeof given === 'string' || typeof given === 'number') && /^[0-9]{1,15}$/.test(String(given));
}

/** Whether the same read may succeed later. A store logs its own failures. */
export function isPassing(error: unknown): boolean {
  return isOverload(error) || (error as Error | undefined)?.name === 'StoreError';
}

/**
 * Yields one reader's messages, and waits out any failure of the store. An event that the view leaves out is yielded
 * with undefined as its `data`. The generator ends after `gone` or when the actors stop, and throws on an abort.
 */
export async function* follow(
  feed: DurableFeed,
  view: FeedView,
  start: number | undefined,
  signal: AbortSignal,
): AsyncGenerator<FeedMessage, void> {
  let after = start;
  let place: 'new' | 'following' | 'lost' = after === undefined ? 'new' : 'following';
  for (let failures = 0; ; failures++) {
    try {
      const snapshot = place === 'following' ? undefined : await snapshotOf(feed, view);
      if (snapshot === undefined && place === 'lost') return yield { type: 'gone' };
      place = 'following';
      if (snapshot !== undefined) {
        after = snapshot.seq;
        yield snapshot;
      }
      for await (const { seq, event } of feed.events({ after, signal })) {
        const mapped = view.event === undefined ? event : view.event(event, seq);
        yield { type: 'event', seq, data: isThenable(mapped) ? await mapped : mapped };
        after = seq;
        failures = 0;
        if (!mayContinue()) await new Promise(setImmediate);
      }
      return;
    } catch (error) {
      if ((error as { code?: unknown } | undefined)?.code === 'EVENTS_GONE') place = 'lost';
      else if (!isPassing(error)) throw error;
    }
    // The first repeat is immediate. The later ones are spread out, so that readers do not all return together.
    if (failures > 0) await sleep(backoffDelay(BACKOFF, failures - 1, Math.random()), undefined, { signal });
  }
}

async function snapshotOf(feed: DurableFeed, view: FeedView) {
  if (view.snapshot === undefined) return undefined;
  const { seq, state } = await feed.snapshot();
  const data: unknown = await view.snapshot(state, seq);
  return data === undefined ? undefined : ({ type: 'snapshot', seq, data } as const);
}
