import { existsSync, linkSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { StoreError } from '../../../errors.js';
import { closeDatabase, openDatabase } from './attachment.js';
import { isBusy, storeErrorOf } from './failures.js';
import { createFolder, sync, syncFolder } from './files.js';

/** Copies one snapshot of a database. The copy gets its name only when it is whole and on disk. */
export function backUp(path: string, target: string): void {
  const partial = `${target}.${crypto.randomUUID()}.partial`;
  const database = openDatabase(path, false);
  try {
    refuseExisting(target);
    createFolder(dirname(target));
    // The copy is no more readable than the original.
    writeFileSync(partial, '', { flag: 'wx', mode: statSync(path).mode });
    database.prepare('VACUUM store INTO ?').run(partial);
    sync(partial, 'r+');
    giveName(partial, target);
    syncFolder(dirname(target));
  } catch (error) {
    if (isBusy(error) || error instanceof StoreError) throw error;
    const message = `The database ${path} could not be copied to ${target}: ${(error as Error).message}`;
    throw new StoreError(storeErrorOf(error, path).code, message, { cause: error });
  } finally {
    closeDatabase(database);
    for (const file of [partial, `${partial}-journal`]) if (existsSync(file)) rmSync(file);
  }
}

function giveName(partial: string, target: string): void {
  try {
    // Unlike a rename, a link never replaces a file.
    linkSync(partial, target);
  } catch {
    // Either the name has just been taken, or the file system has no links.
    refuseExisting(target);
    renameSync(partial, target);
  }
}

function refuseExisting(target: string): void {
  // SQLite would apply a leftover log to the copy.
  const existing = [target, `${target}-wal`].find((file) => existsSync(file));
  if (existing === undefined) return;
  throw new StoreError(
    'STORE_FAILED',
    `No backup was made, because ${existing} exists; remove it, or choose another name`,
  );
}
