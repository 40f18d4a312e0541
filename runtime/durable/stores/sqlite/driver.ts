import { createRequire } from 'node:module';
import { StoreError } from '../../../errors.js';

export type Parameter = string | number | null;
export type Row = Readonly<Record<string, unknown>>;

export interface Statement {
  run(...parameters: Parameter[]): { readonly changes: number };
  get(...parameters: Parameter[]): Row | undefined;
  iterate(...parameters: Parameter[]): IterableIterator<Row>;
}

/** The part of `DatabaseSync` that the store uses. Both drivers have it. */
export interface Database {
  exec(sql: string): void;
  prepare(sql: string): Statement;
  close(): void;
}

export type Driver = new (path: string) => Database;

const PACKAGE = '@photostructure/sqlite';

/** Earlier versions can lose commits when several programs write to one write-ahead log and checkpoint it. */
const OLDEST_SAFE_VERSION = '3.51.3';

/** Gives the first driver that loads and has a safe SQLite. */
export function loadDriver(load: (name: string) => { DatabaseSync: Driver } = createRequire(import.meta.url)): Driver {
  const faults: string[] = [];
  for (const name of ['node:sqlite', PACKAGE]) {
    try {
      const { DatabaseSync } = load(name);
      const version = versionOf(DatabaseSync);
      if (version.split('.').map(pad).join() >= OLDEST_SAFE_VERSION.split('.').map(pad).join()) return DatabaseSync;
      faults.push(`${name} has SQLite ${version}, which can lose commits`);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const isMissing = code === 'ERR_UNKNOWN_BUILTIN_MODULE' || code === 'MODULE_NOT_FOUND';
      faults.push(isMissing ? `${name} is missing` : `${name} does not load (${message.trim().split('\n')[0]})`);
    }
  }
  throw new StoreError(
    'STORE_UNSUPPORTED',
    `sqliteStore needs SQLite ${OLDEST_SAFE_VERSION} or later, but on Node ${process.versions.node}, ${faults.join(', and ')}; ` +
      `run "npm install ${PACKAGE}@1", or use a newer Node`,
  );
}

/** The rows of a query. After an error the drivers leave a statement running, and it would hold on to its snapshot. */
export function* rowsOf(statement: Statement, ...parameters: Parameter[]): Generator<Row> {
  const rows = statement.iterate(...parameters);
  try {
    yield* rows;
  } finally {
    rows.return?.();
  }
}

function versionOf(DatabaseSync: Driver): string {
  const database = new DatabaseSync(':memory:');
  try {
    return String(database.prepare('SELECT sqlite_version() AS version').get()?.version);
  } finally {
    database.close();
  }
}

function pad(part: string): string {
  return part.padStart(4, '0');
}
