import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { NamedGroup } from '../groups/group.js';
import { OneShotTimer } from '../process/timers.js';
import { ignore } from '../process/wait.js';
import type { DurableSettings } from './settings.js';
import type { ActorId, EventPage } from './stores/backend.js';

/** How often the keys that have readers are checked for events of which no notice came, in milliseconds. */
const POLL_INTERVAL = 1000;
const KEYS_PER_QUERY = 1000;
const PAGE_LENGTH = 1000;

/** Each node that has readers of a key is a member of the key's group, wherever the actor runs. */
function groupOf({ type, key }: ActorId): NamedGroup<string> {
  return new NamedGroup(['remuda:durable', type, key]);
}

/** Tells the readers on every node to look in the store. The notice carries no event, so losing it loses only time. */
export function announceEvents(actor: ActorId): void {
  const readers = groupOf(actor);
  if (readers.size > 0) readers.broadcast(actor.key)?.catch(ignore);
}

/** A page, with the `version` that its feed had when the read began. */
type Read = { readonly version: number; readonly page: Promise<EventPage> };

/** What this node's readers of one key share. */
export class Feed {
  /** Rises whenever there may be something new to read. */
  version = 0;
  readonly waiters = new Set<() => void>();
  /** As of the latest read. It is undefined if that read has failed. */
  lastEvent: number | undefined = undefined;
  /** Whether there has been a read since the last poll. */
  isInUse = true;
  readonly #actor: ActorId;
  readonly #settings: DurableSettings;
  readonly #reads = new Map<number, Read>();

  constructor(actor: ActorId, settings: DurableSettings) {
    this.#actor = actor;
    this.#settings = settings;
  }

  /** Readers that are at the same event share one query. */
  read(after: number): Read {
    this.isInUse = true;
    const shared = this.#reads.get(after);
    if (shared !== undefined) return shared;
    const page = this.#settings.store.use((backend) => backend.events(this.#actor, after, PAGE_LENGTH));
    const onSettled = (lastEvent?: number) => {
      this.#reads.delete(after);
      this.lastEvent = lastEvent;
    };
    page.then(
      ({ lastEvent }) => onSettled(lastEvent),
      () => onSettled(),
    );
    const read = { version: this.version, page };
    this.#reads.set(after, read);
    return read;
  }

  notify(): void {
    this.version++;
    for (const wake of [...this.waiters]) wake();
  }
}

/** The behaviour of the process that wakes this node's readers of one type. */
export class Feeds implements Behaviour {
  readonly #settings: DurableSettings;
  readonly #feeds = new Map<string, Feed>();
  #timer: OneShotTimer | undefined = undefined;

  constructor(settings: DurableSettings) {
    this.#settings = settings;
  }

  init(self: ActorProcess): void {
    self.own(() => {
      this.#timer?.cancel();
      for (const feed of this.#feeds.values()) feed.notify();
    });
    this.#schedulePoll(self);
  }

  handle(key: unknown): void {
    this.#feeds.get(key as string)?.notify();
  }

  describe(): Record<string, unknown> {
    return { keys: this.#feeds.size };
  }

  /** A reader asks again before each read, since a feed that nobody uses is dropped. */
  feedOf(key: string, self: ActorProcess): Feed {
    const known = this.#feeds.get(key);
    if (known !== undefined) return known;
    const actor = { type: this.#settings.type, key };
    const feed = new Feed(actor, this.#settings);
    this.#feeds.set(key, feed);
    groupOf(actor).join(self);
    return feed;
  }

  #schedulePoll(self: ActorProcess): void {
    // A failure has been logged by the store, and the next poll makes up for it.
    const poll = () =>
      this.#poll(self)
        .catch(ignore)
        .then(() => this.#schedulePoll(self));
    if (self.alive) this.#timer = new OneShotTimer(POLL_INTERVAL, poll, false);
  }

  async #poll(self: ActorProcess): Promise<void> {
    const { store, type } = this.#settings;
    for (const [key, feed] of this.#feeds) {
      if (!feed.isInUse && feed.waiters.size === 0) {
        this.#feeds.delete(key);
        groupOf({ type, key }).leave(self);
        feed.notify();
      }
      feed.isInUse = false;
    }
    const awaited = [...this.#feeds].filter(([, { waiters }]) => waiters.size > 0);
    for (let start = 0; start < awaited.length && self.alive; start += KEYS_PER_QUERY) {
      const feeds = awaited.slice(start, start + KEYS_PER_QUERY);
      const lastEvents = await store.use((backend) =>
        backend.lastEvents(
          type,
          feeds.map(([key]) => key),
        ),
      );
      for (const [index, [, feed]] of feeds.entries()) if (feed.lastEvent !== lastEvents[index]) feed.notify();
    }
  }
}
