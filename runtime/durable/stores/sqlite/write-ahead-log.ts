import { realpathSync, rmSync } from 'node:fs';
import type { Database } from './driver.js';
import { KnownFile } from './files.js';

/** A log that grows past this many bytes is copied into the database, and then written again from its start. */
export const LOG_LIMIT = 4 * 1024 * 1024;

/** How long a checkpoint waits for another program's transaction, in milliseconds. */
const CHECKPOINT_WAIT = 20;

/**
 * The log of an open database, with its index. SQLite's automatic checkpoints are turned off, because they run beside
 * other programs' commits, so that under load they never catch up and the log grows without end.
 */
export class WriteAheadLog {
  readonly #database: Database;
  readonly #log: KnownFile;
  readonly #index: KnownFile;
  /** The size at which the last checkpoint could not finish, or 0 if it did. */
  #blockedAt = 0;

  constructor(database: Database, path: string) {
    const realPath = realpathSync(path);
    this.#database = database;
    this.#log = new KnownFile(`${realPath}-wal`);
    this.#index = new KnownFile(`${realPath}-shm`);
    database.exec(`PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = ${LOG_LIMIT}`);
  }

  isInPlace(): boolean {
    return this.#log.isInPlace() && this.#index.isInPlace();
  }

  /**
   * Makes a checkpoint if the log was over its limit when `isInPlace` last looked. A checkpoint needs the write lock, so
   * the moment for it is straight after a commit, before another program has found the lock free.
   */
  checkpointIfLarge(): void {
    const { size } = this.#log;
    if (size < this.#blockedAt) this.#blockedAt = 0;
    // A long reader, such as a backup, blocks every attempt. Spacing them out keeps it from slowing each commit.
    if (size <= Math.max(LOG_LIMIT, this.#blockedAt * 1.25)) return;
    this.#blockedAt = size;
    if (this.#checkpoint('RESTART')) this.#blockedAt = 0;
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
      if (this.#log.isInPlace() && this.#log.size > 0) return false;
      for (const file of [this.#index, this.#log]) if (file.isInPlace()) rmSync(file.path);
      return true;
    } finally {
      this.#database.exec('ROLLBACK');
    }
  }

  #checkpoint(mode: 'RESTART' | 'TRUNCATE'): boolean {
    this.#database.exec(`PRAGMA busy_timeout = ${CHECKPOINT_WAIT}`);
    try {
      return this.#database.prepare(`PRAGMA wal_checkpoint(${mode})`).get()?.busy === 0;
    } catch {
      // The commits are safe in the log. If the cause lasts, as a full disk may, a later commit reports it.
      return false;
    } finally {
      this.#database.exec('PRAGMA busy_timeout = 0');
    }
  }
}
