import type { ActorProcess } from '../actor/actor-process.js';
import type { KeyAddress } from '../distribution/keyed/request.js';
import { DurableError, StoreError } from '../errors.js';
import { isOrderly } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { Wait } from '../process/wait.js';
import type { Feed, Feeds } from './feeds.js';
import { readStored } from './stored-state.js';
import type { EventPage } from './stores/backend.js';
import type { DurableEvent } from './types.js';

export interface Reading {
  readonly address: KeyAddress;
  /** The process whose behaviour is `Feeds`. */
  readonly feeds: ActorProcess;
  /** The reader's process, whose end stops the reading. */
  readonly owner: Process;
  readonly after: number | undefined;
  readonly signal: AbortSignal | undefined;
}

/**
 * Reads a key's events from the store, so it sees only what is committed, and is not affected by where the actor runs.
 * It holds one page at a time. While the store is unavailable it waits, and it ends when the durable actors are stopped.
 */
export async function* readEvents(reading: Reading): AsyncGenerator<DurableEvent, void> {
  const { address, feeds, signal } = reading;
  let { after } = reading;
  try {
    while (feeds.alive) {
      const feed = (feeds.behaviour as Feeds).feedOf(address.id, feeds);
      const { version, page: pending } = feed.read(after ?? 0);
      const page = await wait<EventPage>(
        reading,
        (settle) =>
          void pending.then(
            (page) => settle.resolve(page),
            (error) => settle.reject(error),
          ),
      ).catch(unlessUnavailable);
      if (page !== undefined) {
        after = continuation(page, after, address);
        for (const { seq, event } of page.events) {
          if (seq !== ++after) throw missing(after, address);
          yield { seq, event: readStored(event, `event ${seq}`, address) };
          signal?.throwIfAborted();
        }
        if (after < page.lastEvent) continue;
      }
      if (feed.version === version) await changeOf(feed, reading);
    }
    throw feeds.exitError();
  } catch (error) {
    if (feeds.reason === undefined || !isOrderly(feeds.reason) || signal?.aborted) throw error;
  }
}

/** The number that the page's events follow. Throws if they do not follow on from `after`. */
function continuation(
  { firstEvent, lastEvent, events }: EventPage,
  after: number | undefined,
  address: KeyAddress,
): number {
  const position = after ?? firstEvent - 1;
  if (position < firstEvent - 1 || position > lastEvent) {
    const kept = firstEvent > lastEvent ? 'none is kept' : `those from ${firstEvent} to ${lastEvent} are kept`;
    const message = `The events of ${address} cannot be read after ${position}, because ${kept}; take a snapshot()`;
    throw new DurableError('EVENTS_GONE', message);
  }
  if (position < lastEvent && events.length === 0) throw missing(position + 1, address);
  return position;
}

function missing(seq: number, address: KeyAddress): DurableError {
  return new DurableError('UNREADABLE', `The stored event ${seq} of ${address} is missing`);
}

function unlessUnavailable(error: unknown): undefined {
  if (!(error instanceof StoreError && error.code === 'STORE_UNAVAILABLE')) throw error;
}

function changeOf(feed: Feed, reading: Reading): Promise<void> {
  return wait<void>(reading, (settle) => {
    const wake = () => settle.resolve();
    feed.waiters.add(wake);
    return () => feed.waiters.delete(wake);
  });
}

/** A wait that the reader's signal, or the end of its process, cuts short. */
function wait<T>({ owner, signal }: Reading, begin: (wait: Wait<T>) => (() => void) | undefined): Promise<T> {
  signal?.throwIfAborted();
  return new Wait<T>(owner, (wait) => {
    const undo = begin(wait);
    const abort = () => wait.reject(signal?.reason);
    signal?.addEventListener('abort', abort);
    return () => {
      signal?.removeEventListener('abort', abort);
      undo?.();
    };
  }).promise;
}
