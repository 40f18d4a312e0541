import { StoreError } from '../../../errors.js';
import {
  type ActorId,
  type ActorRow,
  type Backend,
  type DueJob,
  type DueQuery,
  type EventPage,
  type MessageRow,
  pageOf,
  type Receipt,
  type SetAsideRow,
  type StoredActor,
  type TimerRow,
  type Write,
} from '../backend.js';
import { commitStatement } from './commit-statement.js';
import { Database, type DatabaseSettings, MAX_CONNECTIONS } from './database.js';
import type { Statement } from './pipeline.js';
import { type Queries, queriesOf } from './queries.js';
import { QueryQueue } from './query-queue.js';
import { inThisFormat, openTables, type Tables } from './tables.js';

/** How many connections may be committing, and how many may be running queries that are not about one actor. */
const COMMITS = 1;
const SHARED_QUERIES = 2;

const BEFORE_ALL_JOBS = { dueAt: Number.MIN_SAFE_INTEGER, id: 0 };

/** There are three queues, so that thousands of actors that load at once hold up no commit, timer or running actor. */
export class PostgresBackend implements Backend {
  readonly #database: Database;
  readonly #tables: Tables;
  readonly #queries: Queries;
  readonly #commits = new QueryQueue(COMMITS);
  readonly #sharedQueries = new QueryQueue(SHARED_QUERIES);
  readonly #actorQueries: QueryQueue;
  readonly #inProgress = new Set<Promise<unknown>>();
  #closed: Promise<void> | undefined = undefined;

  static async open(settings: DatabaseSettings & { readonly schema?: string | undefined }): Promise<PostgresBackend> {
    const database = new Database(settings);
    try {
      return new PostgresBackend(database, await openTables(database, settings.schema));
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  private constructor(database: Database, tables: Tables) {
    this.#database = database;
    this.#tables = tables;
    this.#queries = queriesOf(tables);
    const connections = Math.min(database.poolSize, MAX_CONNECTIONS);
    this.#actorQueries = new QueryQueue(Math.max(1, connections - COMMITS - SHARED_QUERIES));
  }

  async load({ type, key }: ActorId): Promise<StoredActor | undefined> {
    const [found] = await this.#readActor<ActorRow & { timers?: TimerRow[] }>('load', type, key);
    if (found === undefined) return undefined;
    const { timers = [], ...row } = found;
    return { row, timers };
  }

  receipts(ids: readonly string[]): Promise<Receipt[]> {
    return this.#read('receipts', JSON.stringify(ids));
  }

  async inbox({ type, key }: ActorId, now: number, limit: number): Promise<MessageRow[]> {
    return pageOf(await this.#readActor<MessageRow>('inbox', type, key, now, limit), ({ args }) => args);
  }

  async events({ type, key }: ActorId, after: number, limit: number): Promise<EventPage> {
    const [page] = await this.#readActor<Partial<EventPage>>('events', type, key, after, limit);
    const { firstEvent = 1, lastEvent = 0, events = [] } = page ?? {};
    return { firstEvent, lastEvent, events: pageOf(events, ({ event }) => event) };
  }

  async lastEvents(type: string, keys: readonly string[]): Promise<number[]> {
    const rows = await this.#read<{ lastEvent: number }>('lastEvents', type, JSON.stringify(keys));
    return rows.map(({ lastEvent }) => lastEvent);
  }

  async keys(type: string, after: string, limit: number): Promise<string[]> {
    return (await this.#read<{ key: string }>('keys', type, after, limit)).map(({ key }) => key);
  }

  due({ type, shards, until, after, limit }: DueQuery): Promise<DueJob[]> {
    const { dueAt, id } = after ?? BEFORE_ALL_JOBS;
    return this.#read('due', type, until, dueAt, id, shards && `{${shards}}`, limit);
  }

  setAside(type: string, after: number, limit: number): Promise<SetAsideRow[]> {
    return this.#read('setAside', type, after, limit);
  }

  async countSetAside(type: string): Promise<number> {
    const [row] = await this.#read<{ count: number }>('countSetAside', type);
    return row?.count ?? 0;
  }

  async commit(writes: readonly Write[]): Promise<boolean[]> {
    const changes = writes.some(({ change }) => change !== undefined);
    const [row] = await this.#run<{ accepted: number[] }>(
      this.#commits,
      commitStatement(this.#tables, writes),
      changes,
    );
    const accepted = new Set(row?.accepted);
    return writes.map((_, index) => accepted.has(index));
  }

  async prune(now: number, limit: number): Promise<boolean> {
    const statement = { text: this.#queries.prune, values: [now, limit] };
    const [row] = await this.#run<{ count: number }>(this.#sharedQueries, statement, true);
    return row?.count === limit;
  }

  close(): Promise<void> {
    this.#closed ??= Promise.allSettled(this.#inProgress).then(() => this.#database.close());
    return this.#closed;
  }

  #read<Row>(query: keyof Queries, ...values: (string | number | undefined)[]): Promise<Row[]> {
    return this.#run(this.#sharedQueries, { text: this.#queries[query], values }, false);
  }

  #readActor<Row>(query: keyof Queries, ...values: (string | number)[]): Promise<Row[]> {
    return this.#run(this.#actorQueries, { text: this.#queries[query], values }, false);
  }

  async #run<Row>(queue: QueryQueue, statement: Statement, writes: boolean): Promise<Row[]> {
    if (this.#closed !== undefined) throw new StoreError('STORE_UNAVAILABLE', 'The store has been stopped');
    const rows = queue.run(() => this.#database.run(inThisFormat(this.#tables, [statement], writes)));
    this.#inProgress.add(rows);
    return (await rows.finally(() => this.#inProgress.delete(rows))) as Row[];
  }
}
