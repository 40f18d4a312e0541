import type { StoreError } from '../../../errors.js';
import { backUp } from './backup.js';
import { Connection } from './connection.js';
import { type PackedWrites, unpackWrites } from './packed-writes.js';
import * as reads from './reads.js';
import type { Statements } from './statements.js';
import { apply, removeExpired } from './writes.js';

/** What the thread can be asked to do. It connects on demand, so after a failure the next call tries the file again. */
export class Operations {
  readonly #path: string;
  #connection: Connection | undefined = undefined;

  constructor(path: string) {
    this.#path = path;
  }

  readonly load = this.#query(reads.load);
  readonly receipts = this.#query(reads.receipts);
  readonly inbox = this.#query(reads.inbox);
  readonly events = this.#query(reads.events);
  readonly lastEvents = this.#query(reads.lastEvents);
  readonly keys = this.#query(reads.keys);
  readonly due = this.#query(reads.due);
  readonly setAside = this.#query(reads.setAside);
  readonly countSetAside = this.#query(reads.countSetAside);

  /** Creates the file and its tables if they are missing. */
  open(): void {
    this.#connection ??= new Connection(this.#path, true);
  }

  commit(packed: PackedWrites): boolean[] {
    const writes = unpackWrites(packed);
    const applyAll = (sql: Statements) => writes.map((write) => apply(sql, write));
    const connection = this.#connect();
    return writes.some(({ change }) => change !== undefined) ? connection.write(applyAll) : connection.read(applyAll);
  }

  prune(now: number, limit: number): boolean {
    const connection = this.#connect();
    if (connection.read((sql) => sql.hasExpired.get(now, now)) === undefined) return false;
    return connection.write((sql) => removeExpired(sql, now, limit));
  }

  backUp(target: string): void {
    backUp(this.#path, target);
  }

  close(): void {
    this.#connection?.close(true);
    this.#connection = undefined;
  }

  /** Lets go of whatever could make the failure outlast its cause. */
  recoverFrom({ code }: StoreError): void {
    if (code === 'STORE_DAMAGED') this.#connection?.dropCache();
    else if (code === 'STORE_FULL') this.#connection?.reuseLog();
    else if (code === 'STORE_UNAVAILABLE' && this.#connection?.close(false)) this.#connection = undefined;
  }

  #connect(): Connection {
    this.#connection ??= new Connection(this.#path, false);
    return this.#connection;
  }

  #query<Args extends unknown[], Result>(query: (sql: Statements, ...args: Args) => Result) {
    return (...args: Args): Result => this.#connect().read((sql) => query(sql, ...args));
  }
}
