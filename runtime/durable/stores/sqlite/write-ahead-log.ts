import { realpathSync, rmSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Database, Statement } from './driver.js';
import { KnownFiles } from './files.js';

/** A log that grows past this many pages is copied into the database, and then written again from its start. */
const MAX_PAGES = 1000;

/** The bytes of the log's file that are kept for reuse, since it is quicker to sync a file that does not grow. */
const KEPT_SIZE = 8 * 1024 * 1024;

/** How long a checkpoint waits for another program's transaction, in milliseconds. */
const CHECKPOINT_WAIT = 20;

/**
 * The log of an open database, with its index. SQLite's automatic checkpoints are turned off, because they run beside
 * other programs' commits, so that under load they never catch up and the log grows without end.
 */
export class WriteAheadLog {
  readonly #database: Database;
  readonly #files: KnownFiles;
  readonly #status: Statement;
  /** The number of pages at which the last checkpoint could not finish, or 0 if it did. */
  #blockedAt = 0;

  constructor(database: Database, path: string) {
    const realPath = realpathSync(path);
    this.#database = database;
    this.#files = new KnownFiles(dirname(realPath), [`${basename(realPath)}-shm`, `${basename(realPath)}-wal`]);
    this.#status = database.prepare('PRAGMA store.wal_checkpoint(NOOP)');
    database.exec(`PRAGMA wal_autocheckpoint = 0; PRAGMA store.journal_size_limit = ${KEPT_SIZE}`);
  }

  isInPlace(): boolean {
    return this.#files.areInPlace();
  }

  /**
   * A checkpoint needs the write lock, so the moment for it is straight after a commit, before another program has found
   * the lock free.
   */
  checkpointIfLarge(): void {
    const pages = Number(this.#status.get()?.log);
    if (pages < this.#blockedAt) this.#blockedAt = 0;
    // A long reader, such as a backup, blocks every attempt. Spacing them out keeps it from slowing each commit.
    if (pages > Math.max(MAX_PAGES, this.#blockedAt * 1.25)) this.#blockedAt = this.restart() ? 0 : pages;
  }

  /** Copies the log into the database, so that its space can be used again. Tells whether it could. */
  restart(): boolean {
    return this.#checkpoint('RESTART');
  }

  /**
   * Copies the log into the file that is open, wherever that now is, and removes it. Tells whether it could. SQLite would
   * leave the log of a file that has moved, and then apply it to whichever file takes that name.
   */
  detach(): boolean {
    if (!this.#checkpoint('TRUNCATE')) return false;
    // The lock keeps two programs from doing this at once, when the second could remove the log of the new file.
    this.#database.exec('BEGIN IMMEDIATE');
    try {
      for (const file of this.#files.files) if (file.isInPlace()) rmSync(file.path);
      return true;
    } finally {
      this.#database.exec('ROLLBACK');
    }
  }

  #checkpoint(mode: 'RESTART' | 'TRUNCATE'): boolean {
    this.#database.exec(`PRAGMA busy_timeout = ${CHECKPOINT_WAIT}`);
    try {
      return this.#database.prepare(`PRAGMA store.wal_checkpoint(${mode})`).get()?.busy === 0;
    } catch {
      // The commits are safe in the log. If the cause lasts, as a full disk may, a later commit reports it.
      return false;
    } finally {
      this.#database.exec('PRAGMA busy_timeout = 0');
    }
  }
}
