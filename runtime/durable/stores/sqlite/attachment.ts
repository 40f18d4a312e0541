// The file is attached to an empty database in memory, under the name `store`, and is not opened directly. Version 1 of
// @photostructure/sqlite keeps a closed database's file and locks until all its statements have been garbage-collected,
// but DETACH releases them at once.
import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Database, loadDriver } from './driver.js';
import { Fault } from './failures.js';
import { createFolder } from './files.js';

/** The thread's one connection. Making another for each attempt at a locked file would leave thousands to be collected. */
let host: Database | undefined;

/** Only a store that is starting may create its file. Later, an empty one would silently reset every actor. */
export function openDatabase(path: string, mayCreate: boolean): Database {
  host ??= new (loadDriver())(':memory:');
  // SQLite would open a file that it cannot write to, and fail only at the first commit.
  if (existsSync(path)) accessSync(path, constants.R_OK | constants.W_OK);
  else if (mayCreate) createFolder(dirname(path));
  else throw new Fault('STORE_UNAVAILABLE', 'is missing; put it back, or start the store again to create an empty one');
  // The `LockQueue` does the waiting for locks.
  host.exec('PRAGMA busy_timeout = 0');
  host.prepare('ATTACH ? AS store').run(path);
  return host;
}

export function closeDatabase(database: Database): void {
  rollBack(database);
  database.exec('DETACH store');
}

export function rollBack(database: Database): void {
  try {
    database.exec('ROLLBACK');
  } catch {
    // No transaction is open. After some errors, SQLite rolls back by itself.
  }
}
