import {
  type ActorId,
  type ActorRow,
  type Backend,
  type Change,
  type DueJob,
  type DueQuery,
  type EventPage,
  type EventRow,
  type MessageRow,
  NO_REVISION,
  pageOf,
  type Receipt,
  type SetAsideRow,
  type StoredActor,
  type TimerRow,
  type Write,
} from './backend.js';

/** All that is stored for one key. A key can have messages before it has a row. */
class Entry {
  row: ActorRow | undefined = undefined;
  shard = 0;
  readonly events = new Map<number, string>();
  readonly timers = new Map<string, { readonly id: number; readonly row: TimerRow }>();
  readonly messages = new Map<number, MessageRow>();

  get jobs(): Omit<SetAsideRow, 'key'>[] {
    return [
      ...Array.from(this.timers.values(), ({ id, row }) => ({ ...row, id, sender: undefined })),
      ...Array.from(this.messages.values(), (row) => ({ ...row, timer: undefined })),
    ];
  }
}

/** The tables as maps. Queries across keys scan every key, which is quick enough for tests. */
export class MemoryBackend implements Backend {
  readonly #types = new Map<string, Map<string, Entry>>();
  readonly #receipts = new Map<string, Receipt>();
  #lastJobId = 0;

  async load(actor: ActorId): Promise<StoredActor | undefined> {
    const entry = this.#find(actor);
    return entry?.row && { row: entry.row, timers: Array.from(entry.timers.values(), ({ row }) => row) };
  }

  async receipts(ids: readonly string[]): Promise<Receipt[]> {
    return ids.flatMap((id) => this.#receipts.get(id) ?? []);
  }

  async inbox(actor: ActorId, now: number, limit: number): Promise<MessageRow[]> {
    const messages = [...(this.#find(actor)?.messages.values() ?? [])].filter(({ dueAt }) => dueAt !== undefined);
    const waiting = messages.filter(({ attempts, dueAt = 0 }) => attempts > 0 && dueAt > now);
    const senders = new Set(waiting.map(({ sender }) => sender));
    return pageOf(messages.filter(({ sender }) => !senders.has(sender)).slice(0, limit), ({ args }) => args);
  }

  async events(actor: ActorId, after: number, limit: number): Promise<EventPage> {
    const entry = this.#find(actor);
    const { firstEvent = 1, lastEvent = 0 } = entry?.row ?? {};
    const events: EventRow[] = [];
    for (let seq = Math.max(after + 1, firstEvent); seq <= lastEvent && events.length < limit; seq++)
      events.push({ seq, event: entry?.events.get(seq) as string });
    return { firstEvent, lastEvent, events: pageOf(events, ({ event }) => event) };
  }

  async lastEvents(type: string, keys: readonly string[]): Promise<number[]> {
    return keys.map((key) => this.#find({ type, key })?.row?.lastEvent ?? 0);
  }

  async keys(type: string, after: string, limit: number): Promise<string[]> {
    return [...this.#entriesOf(type)]
      .flatMap(([key, { row }]) => (row?.state !== undefined && byBytes(key, after) > 0 ? key : []))
      .sort(byBytes)
      .slice(0, limit);
  }

  async due({ type, shards, until, after, limit }: DueQuery): Promise<DueJob[]> {
    return [...this.#entriesOf(type)]
      .filter(([, { shard }]) => shards?.includes(shard) ?? true)
      .flatMap(([key, { jobs }]) => jobs.map(({ id, dueAt = Infinity }) => ({ id, key, dueAt })))
      .filter((job) => job.dueAt <= until && (after === undefined || byTime(job, after) > 0))
      .sort(byTime)
      .slice(0, limit);
  }

  async setAside(type: string, after: number, limit: number): Promise<SetAsideRow[]> {
    return [...this.#entriesOf(type)]
      .flatMap(([key, { jobs }]) => jobs.map((job) => ({ ...job, key })))
      .filter(({ id, dueAt }) => dueAt === undefined && id > after)
      .sort((a, b) => a.id - b.id)
      .slice(0, limit);
  }

  async countSetAside(type: string): Promise<number> {
    return (await this.setAside(type, 0, Infinity)).length;
  }

  async commit(writes: readonly Write[]): Promise<boolean[]> {
    return writes.map((write) => {
      const isCurrent = write.base === (this.#find(write)?.row?.revision ?? NO_REVISION);
      if (isCurrent && write.change !== undefined) this.#apply(this.#ensure(write, write.change.shard), write.change);
      return isCurrent;
    });
  }

  async prune(now: number, limit: number): Promise<boolean> {
    const receipts = [...this.#receipts.values()].filter(({ expiresAt }) => expiresAt <= now).slice(0, limit);
    for (const { id } of receipts) this.#receipts.delete(id);
    const entries = [...this.#types.values()]
      .flatMap((entries) => [...entries.values()])
      .filter(({ row }) => (row?.expiresAt ?? Infinity) <= now)
      .slice(0, limit);
    for (const entry of entries) entry.row = undefined;
    return receipts.length === limit || entries.length === limit;
  }

  async close(): Promise<void> {}

  #apply(entry: Entry, change: Change): void {
    entry.row = change.row;
    for (const receipt of change.receipts) this.#receipts.set(receipt.id, receipt);
    for (let seq = change.firstDropped; seq < change.row.firstEvent; seq++) entry.events.delete(seq);
    for (const { seq, event } of change.events) entry.events.set(seq, event);
    for (const timer of change.clearedTimers) entry.timers.delete(timer);
    for (const row of change.timers) entry.timers.set(row.timer, { id: ++this.#lastJobId, row });
    for (const id of change.removedMessages) entry.messages.delete(id);
    for (const schedule of change.rescheduledMessages) {
      const message = entry.messages.get(schedule.id);
      if (message !== undefined) entry.messages.set(message.id, { ...message, ...schedule });
    }
    for (const { type, key, shard, ...message } of change.sends) {
      const id = ++this.#lastJobId;
      this.#ensure({ type, key }, shard).messages.set(id, { ...message, id, attempts: 0, error: undefined });
    }
  }

  #entriesOf(type: string): Map<string, Entry> {
    if (!this.#types.has(type)) this.#types.set(type, new Map());
    return this.#types.get(type) as Map<string, Entry>;
  }

  #find({ type, key }: ActorId): Entry | undefined {
    return this.#entriesOf(type).get(key);
  }

  #ensure(actor: ActorId, shard: number): Entry {
    const entry = this.#find(actor) ?? Object.assign(new Entry(), { shard });
    this.#entriesOf(actor.type).set(actor.key, entry);
    return entry;
  }
}

function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

function byTime(a: DueJob, b: DueJob): number {
  return a.dueAt - b.dueAt || a.id - b.id;
}
