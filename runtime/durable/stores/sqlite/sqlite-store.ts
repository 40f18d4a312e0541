import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { parseOptions } from '../../../options.js';
import { unowned } from '../../../process/ownership.js';
import { type ChildOptions, childShape } from '../../../supervisor/child.js';
import { type DurableStore, StoreHandle } from '../store.js';
import { backUpSqlite, openSqlite } from './sqlite-backend.js';

/** The options of `sqliteStore`. */
export interface SqliteStoreOptions extends ChildOptions {
  /** The database's file, which must be on a local disk. The file and its folder are created if they are missing. */
  path: string | URL;
  /** How long to wait while another program has the file locked, in milliseconds. Default: 5000. */
  busyTimeout?: number;
}

/** A store in a SQLite file. */
export interface SqliteStore extends DurableStore {
  /**
   * Writes a consistent copy of the database to a new file, and resolves when the copy is on disk. Commits go on
   * meanwhile. It rejects if the file exists. The store need not be running.
   * @example await store.backup(`backups/${Date.now()}.db`);
   */
  backup(path: string | URL): Promise<void>;
}

const filePath = z
  .custom<string | URL>(
    (value) =>
      value instanceof URL ? value.protocol === 'file:' : typeof value === 'string' && !/^file:|\0/.test(value),
    'expected a path, or a URL object for a file',
  )
  .refine(
    (value) => value !== '' && value !== ':memory:',
    'expected a file; to keep actors in memory, use memoryStore()',
  )
  .transform((value) => (value instanceof URL ? fileURLToPath(value) : resolve(value)));

const schema = z.strictObject({
  ...childShape,
  path: filePath,
  busyTimeout: z.number().min(0).max(3_600_000).default(5000),
});

const backupSchema = z.strictObject({ path: filePath });

class SqliteStoreHandle extends StoreHandle implements SqliteStore {
  readonly #settings: () => z.output<typeof schema>;

  constructor(options: SqliteStoreOptions) {
    // A relative path is resolved once, so that a restart finds the same file after a change of directory.
    let parsed: z.output<typeof schema> | undefined;
    const settings = () => (parsed ??= parseOptions('sqliteStore', schema, options));
    super('sqliteStore', () => {
      const { path, busyTimeout, ...child } = settings();
      return { ...child, open: () => openSqlite({ path, busyTimeout }) };
    });
    this.#settings = settings;
  }

  async backup(to: string | URL): Promise<void> {
    const { path, busyTimeout } = this.#settings();
    const target = parseOptions('backup', backupSchema, { path: to }).path;
    await unowned(() => backUpSqlite({ path, busyTimeout }, target));
  }
}

/**
 * Defines a store for durable actors in a SQLite file. Several programs on one machine can share the file.
 * @example
 * const store = sqliteStore({ path: 'data/app.db' });
 * await startApplication({ children: [store, auctions, web] });
 */
export function sqliteStore(options: SqliteStoreOptions): SqliteStore {
  return new SqliteStoreHandle(options);
}
