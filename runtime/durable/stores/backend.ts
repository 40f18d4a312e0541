// What a database must do for durable actors. `test/support/store-contract.ts` holds every backend to it.
//
// A backend never looks inside a state, a reply, an event or arguments. All the text that it gets is well-formed Unicode
// with no NUL, and every number is a safe integer. Times are the program's `Date.now()`, never the database's clock.

/** The version of the tables. A backend refuses to open tables of a later one, with `STORE_UNSUPPORTED`. */
export const FORMAT_VERSION = 1;

/** The revision of an actor that has no row. */
export const NO_REVISION = 0;

/** A page of events or of messages ends with the one that takes its text to this many characters. */
export const PAGE_SIZE = 1024 * 1024;

/** Names one actor. `key` is the encoded key, of at most 2048 bytes. */
export interface ActorId {
  readonly type: string;
  readonly key: string;
}

/** The numbers of an actor's oldest kept event and of its latest. With no event kept, `firstEvent` is the greater. */
export interface EventRange {
  readonly firstEvent: number;
  readonly lastEvent: number;
}

export interface ActorRow extends EventRange {
  /** Changes with every write. */
  readonly revision: number;
  readonly stateVersion: number;
  /** Undefined if the actor has been deleted, or has never changed its initial state. */
  readonly state: string | undefined;
  /** When `prune` may remove the row. Only a row with no state has such a time. */
  readonly expiresAt: number | undefined;
}

/** How far the attempts at a job have come. */
export interface Schedule {
  /** Undefined once the job has been set aside. */
  readonly dueAt: number | undefined;
  /** The number of attempts that have failed. */
  readonly attempts: number;
  readonly error: string | undefined;
}

/** A turn that an actor has yet to take, and that no caller waits for: a timer or a message. */
export interface Job extends Schedule {
  readonly name: string;
  readonly args: string;
}

export interface TimerRow extends Job {
  /** Unique among one actor's timers. It has at most 512 bytes. */
  readonly timer: string;
}

export interface MessageRow extends Job {
  /** The backend assigns it. It is never used again, and it rises in the order of one sender's sends. */
  readonly id: number;
  /** Names the actor that sent it. */
  readonly sender: string;
}

/** A message for another actor's inbox. */
export interface Send extends ActorId {
  readonly shard: number;
  readonly sender: string;
  readonly name: string;
  readonly args: string;
  readonly dueAt: number;
}

/** The reply to a call that has been applied. */
export interface Receipt {
  /** Unique in the whole store. It is ASCII, and has at most 64 characters. */
  readonly id: string;
  readonly fingerprint: string;
  readonly reply: string;
  readonly expiresAt: number;
}

export interface EventRow {
  readonly seq: number;
  readonly event: string;
}

/** What some turns of one actor have changed. */
export interface Change {
  readonly row: ActorRow;
  /** The shard of the actor's key, which is stored with its timers. */
  readonly shard: number;
  /** Each replaces any receipt with its id. No id occurs twice in one commit. */
  readonly receipts: readonly Receipt[];
  readonly events: readonly EventRow[];
  /** The events from this number up to `row.firstEvent`, which is not included, are removed. */
  readonly firstDropped: number;
  /** Each replaces any timer with its id. No id is both here and in `clearedTimers`. */
  readonly timers: readonly TimerRow[];
  readonly clearedTimers: readonly string[];
  readonly sends: readonly Send[];
  /** These two name messages in this actor's inbox. An id that is not there is ignored, and none is in both. */
  readonly removedMessages: readonly number[];
  readonly rescheduledMessages: readonly (Schedule & { readonly id: number })[];
}

export interface Write extends ActorId {
  /** The revision that the turns built on. */
  readonly base: number;
  /** Undefined if the turns only read. The revision is then checked, and nothing is written. */
  readonly change: Change | undefined;
}

export interface StoredActor {
  readonly row: ActorRow;
  /** In any order. Those that have been set aside are included. */
  readonly timers: readonly TimerRow[];
}

export interface EventPage extends EventRange {
  readonly events: readonly EventRow[];
}

/** Timers and messages share one series of ids. */
export interface DueJob {
  readonly id: number;
  readonly key: string;
  readonly dueAt: number;
}

export interface DueQuery {
  readonly type: string;
  /** Undefined for all shards. */
  readonly shards: readonly number[] | undefined;
  /** The latest `dueAt` to include. */
  readonly until: number;
  /** The last job of the previous page. */
  readonly after: DueJob | undefined;
  readonly limit: number;
}

export interface SetAsideRow extends Job {
  readonly id: number;
  readonly key: string;
  /** A job has exactly one of these two. */
  readonly timer: string | undefined;
  readonly sender: string | undefined;
}

/**
 * An open database. Its methods may be called concurrently. Each reads from one snapshot, which holds every commit that
 * has resolved in any program. Each settles within a bounded time, and rejects only with a `StoreError`. After a failure,
 * the next call tries the database again.
 */
export interface Backend {
  load(actor: ActorId): Promise<StoredActor | undefined>;
  /** Those of the receipts that exist, in any order. One that has expired counts until it has been pruned. */
  receipts(ids: readonly string[]): Promise<Receipt[]>;
  /**
   * The actor's messages in the order of their ids. It leaves out those that have been set aside, and all those from a
   * sender who has one with failed attempts that is due after `now`.
   */
  inbox(actor: ActorId, now: number, limit: number): Promise<MessageRow[]>;
  /** The kept events with numbers above `after`, in order. For an actor with no row, the range is from 1 to 0. */
  events(actor: ActorId, after: number, limit: number): Promise<EventPage>;
  /** The `lastEvent` of each key, or 0 for one that has no row. */
  lastEvents(type: string, keys: readonly string[]): Promise<number[]>;
  /** The keys that have a state and come after `after`, in the order of their UTF-8 bytes. */
  keys(type: string, after: string, limit: number): Promise<string[]>;
  /** Timers and messages that have not been set aside, in the order of `dueAt` and then of `id`. */
  due(query: DueQuery): Promise<DueJob[]>;
  /** The jobs that have been set aside and have ids above `after`, in the order of their ids. */
  setAside(type: string, after: number, limit: number): Promise<SetAsideRow[]>;
  countSetAside(type: string): Promise<number>;
  /**
   * Applies, in one transaction, each write whose `base` is its actor's revision, and tells which those were. A write
   * that is refused has no effect at all. No actor occurs twice. It resolves only when the transaction is on disk.
   */
  commit(writes: readonly Write[]): Promise<boolean[]>;
  /**
   * Removes up to `limit` receipts and up to `limit` actors' rows whose `expiresAt` is at most `now`. Tells whether it
   * reached either limit.
   */
  prune(now: number, limit: number): Promise<boolean>;
  /** Lets the calls in progress settle, and releases everything. It never rejects. */
  close(): Promise<void>;
}

/** Takes rows until their text fills a page. The rest are never read. */
export function pageOf<Row>(rows: Iterable<Row>, textOf: (row: Row) => string): Row[] {
  const page: Row[] = [];
  let size = 0;
  for (const row of rows) {
    page.push(row);
    size += textOf(row).length;
    if (size >= PAGE_SIZE) break;
  }
  return page;
}
