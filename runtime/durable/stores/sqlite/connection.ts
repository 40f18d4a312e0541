import { FORMAT_VERSION } from '../backend.js';
import { closeDatabase, openDatabase, rollBack } from './attachment.js';
import type { Database, Row } from './driver.js';
import { damage, Fault, isRefusedWrite, storeErrorOf } from './failures.js';
import { KnownFile } from './files.js';
import { SCHEMA } from './schema.js';
import { prepareStatements, SQL, type Statements } from './statements.js';
import { WriteAheadLog } from './write-ahead-log.js';

/** On macOS, only `fullfsync` makes the drive write its cache out. */
const SETTINGS = 'PRAGMA store.synchronous = FULL; PRAGMA fullfsync = ON';

/** One connection to the file. A method that meets a lock changes nothing, and throws an error that `isBusy` accepts. */
export class Connection {
  readonly #database: Database;
  readonly #file: KnownFile;
  readonly #log: WriteAheadLog;
  readonly #sql: Statements;

  constructor(path: string, mayCreate: boolean) {
    const database = openDatabase(path, mayCreate);
    try {
      this.#database = database;
      this.#file = new KnownFile(path);
      setUp(database, mayCreate);
      this.#sql = prepareStatements(database);
      this.#log = new WriteAheadLog(database, path);
    } catch (error) {
      closeDatabase(database);
      throw error;
    }
  }

  /** Runs `query` on one snapshot. It takes no write lock, and syncs nothing. */
  read<T>(query: (sql: Statements) => T): T {
    this.#sql.beginRead.run();
    try {
      const result = this.#run(query);
      this.#sql.commit.run();
      return result;
    } catch (error) {
      rollBack(this.#database);
      throw error;
    }
  }

  /** Runs `change` in a transaction, and returns when that is on disk. */
  write<T>(change: (sql: Statements) => T): T {
    this.#sql.beginWrite.run();
    let isCommitting = false;
    try {
      const result = this.#run(change);
      isCommitting = true;
      this.#sql.commit.run();
      this.#checkFiles();
      this.#log.checkpointIfLarge();
      return result;
    } catch (error) {
      rollBack(this.#database);
      throw isCommitting && !isRefusedWrite(error) ? storeErrorOf(error, this.#file.path, true) : error;
    }
  }

  /** On a full disk, the space that the log has taken may be all there is. */
  reuseLog(): void {
    this.#log.restart();
  }

  /** Makes the next query read the file again, in case a damaged page has been repaired. */
  dropCache(): void {
    this.#database.exec('PRAGMA shrink_memory');
  }

  /**
   * Closes the connection, and tells whether it did. Unless it is forced, it stays open while it may be the only way to
   * reach commits in a log that has been parted from its file.
   */
  close(isForced: boolean): boolean {
    let isSafe = false;
    try {
      isSafe = this.#isInPlace() || this.#log.detach();
    } catch {
      // The log stays as it is, and the next attempt may do better.
    }
    if (isSafe || isForced) closeDatabase(this.#database);
    return isSafe || isForced;
  }

  #run<T>(work: (sql: Statements) => T): T {
    this.#checkFiles();
    // A later release may upgrade the tables while this one is running.
    checkFormat(this.#sql.format.get());
    return work(this.#sql);
  }

  #isInPlace(): boolean {
    return this.#file.isInPlace() && this.#log.isInPlace();
  }

  /** SQLite would go on committing into a file that has no name. */
  #checkFiles(): void {
    if (this.#isInPlace()) return;
    const advice = 'stop every program that uses it before you move or restore its files';
    throw new Fault('STORE_UNAVAILABLE', `or its log was deleted or replaced while it was open; ${advice}`);
  }
}

function setUp(database: Database, mayCreate: boolean): void {
  database.exec(SETTINGS);
  // The format is checked first, so that a file that is refused is left as it was.
  const isNew = !hasTables(database);
  if (isNew && !mayCreate) throw damage('its tables are missing');
  if (database.prepare('PRAGMA store.journal_mode = WAL').get()?.journal_mode !== 'wal')
    throw new Fault('STORE_UNSUPPORTED', 'cannot have a write-ahead log; put it on a local disk');
  // The first transaction also creates the log's files.
  database.exec(isNew ? SQL.beginWrite : SQL.beginRead);
  if (!hasTables(database)) database.exec(SCHEMA);
  database.exec(SQL.commit);
}

function hasTables(database: Database): boolean {
  if (database.prepare("SELECT 1 FROM store.sqlite_schema WHERE name = 'remuda_format'").get() === undefined)
    return false;
  checkFormat(database.prepare(SQL.format).get());
  return true;
}

function checkFormat(row: Row | undefined): void {
  const version = row?.version;
  if (version === FORMAT_VERSION) return;
  if (typeof version !== 'number' || version < FORMAT_VERSION) throw damage('remuda_format holds no valid version');
  throw new Fault(
    'STORE_UNSUPPORTED',
    `has tables of format ${version}, and this release of Remuda reads only up to ${FORMAT_VERSION}; upgrade Remuda`,
  );
}
