import type pg from 'pg';
import { z } from 'zod';
import { parseOptions } from '../../../options.js';
import { LONGEST_DELAY } from '../../../process/timers.js';
import { type ChildOptions, childShape } from '../../../supervisor/child.js';
import { type DurableStore, StoreHandle } from '../store.js';
import { PostgresBackend } from './postgres-backend.js';

/** The options of `postgresStore`. Give either `connectionString` or `pool`. */
export interface PostgresStoreOptions extends ChildOptions {
  /** A URL such as `postgres://app:secret@db.internal/shop`. The store opens a pool of its own, and ends it when it stops. */
  connectionString?: string | undefined;
  /** A `pg.Pool` of yours. The store borrows connections from it, and never ends it. */
  pool?: { connect(): Promise<unknown>; readonly totalCount: number } | undefined;
  /** The schema that holds the tables. It is created if it is missing. Default: as the `search_path` has it. */
  schema?: string | undefined;
  /** How long one read or commit may take, connecting included, in milliseconds. Default: 10,000. */
  timeout?: number | undefined;
}

/**
 * The driver takes almost any text. It would read a password that is in the wrong place as the name of a host or a
 * database, which errors show.
 */
function isConnectionString(text: string): boolean {
  // The host may be left out, as it is for a Unix socket.
  const url = URL.parse(text.replace('@/', '@localhost/'));
  return url !== null && /^postgres(ql)?:\/\//.test(text) && !`${url.pathname}${url.hash}`.includes('@');
}

/** The pool may come from another copy of the driver. One from `pg.native` cannot send what the store sends. */
function isPool(value: unknown): boolean {
  const { connect, totalCount, Client } = Object(value);
  return typeof connect === 'function' && typeof totalCount === 'number' && Client?.Query?.prototype.prepare;
}

const optionsSchema = z
  .strictObject({
    ...childShape,
    connectionString: z
      .string()
      .refine(
        isConnectionString,
        'expected a postgres:// URL, with any special character of its password percent-encoded',
      )
      .optional(),
    pool: z.custom<pg.Pool>(isPool, 'expected a pg.Pool, and not one from pg.native').optional(),
    schema: z
      .string()
      .refine((name) => name !== '' && Buffer.byteLength(name) < 64 && !name.includes('\0'), 'expected 1 to 63 bytes')
      .optional(),
    timeout: z.number().min(1).max(LONGEST_DELAY).default(10_000),
  })
  .refine(
    ({ connectionString, pool }) => (connectionString === undefined) !== (pool === undefined),
    'give either "connectionString" or "pool"',
  );

/**
 * A store for durable actors in PostgreSQL, which programs on several machines can share. It needs the package `pg`.
 * @example
 * const store = postgresStore({ connectionString: process.env.DATABASE_URL });
 * await startApplication({ children: [store, node, auctions] });
 */
export function postgresStore(options: PostgresStoreOptions): DurableStore {
  return new StoreHandle('postgresStore', () => {
    const settings = parseOptions('postgresStore', optionsSchema, options);
    return { ...settings, open: () => PostgresBackend.open(settings) };
  });
}
