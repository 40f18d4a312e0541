import pg from 'pg';
import { StoreError } from '../../../errors.js';
import { within } from '../../../process/timers.js';
import { ignore } from '../../../process/wait.js';
import { sqlStateOf, storeErrorOf } from './failures.js';
import { Pipeline, type Row, type Statement } from './pipeline.js';

/** The size of the pool that the store opens for itself. */
export const MAX_CONNECTIONS = 8;

/** A request for a connection cannot be withdrawn from a pool, so only this many may be left in its queue. */
const MAX_ABANDONED = 100;

/** The server gives up a statement a little before the program does, so that the outcome is known. */
const SERVER_SHARE = 0.8;

const BEGIN = { text: 'BEGIN ISOLATION LEVEL READ COMMITTED' };
const COMMIT = { text: 'COMMIT' };
const ROLLBACK = { text: 'ROLLBACK' };

/**
 * These end with the transaction, so they reach no other user of the session. The planner's settings make it walk an
 * index in order whatever its statistics say, which are often wrong about tables that fill and empty quickly.
 */
const SETTINGS = `
  SELECT pg_is_in_recovery() AS "isStandby",
    set_config('statement_timeout', $1, true),
    CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END,
    set_config('enable_seqscan', 'off', true),
    set_config('enable_bitmapscan', 'off', true),
    set_config('enable_sort', 'off', true),
    set_config('jit', 'off', true)`;

export interface DatabaseSettings {
  readonly connectionString?: string | undefined;
  readonly pool?: pg.Pool | undefined;
  readonly timeout: number;
}

export interface Transaction {
  readonly statements: readonly Statement[];
  readonly writes: boolean;
  /** Gets the rows of the first statement, even if a later one has failed, and may give an error to reject with. */
  refusal?(rows: readonly Row[]): StoreError | undefined;
}

/**
 * Runs each transaction in one round trip and within the timeout. Its COMMIT is sent with its statements, so a program
 * that freezes leaves no row locked.
 */
export class Database {
  readonly #pool: pg.Pool;
  readonly #ownsPool: boolean;
  readonly #timeout: number;
  #abandoned = 0;
  #hasConnected = false;

  constructor({ connectionString, pool, timeout }: DatabaseSettings) {
    this.#timeout = timeout;
    this.#ownsPool = pool === undefined;
    this.#pool =
      pool ??
      new pg.Pool({
        connectionString,
        max: MAX_CONNECTIONS,
        connectionTimeoutMillis: timeout,
        allowExitOnIdle: true,
        fallback_application_name: 'remuda',
      });
    // A pool emits this when it has dropped a broken idle connection, and with no listener that ends the program. The
    // listener stays for good, because connections that the store has caused outlast it in the user's pool.
    this.#pool.off('error', ignore).on('error', ignore);
  }

  get poolSize(): number {
    return this.#pool.options.max;
  }

  /** Resolves with the rows of the last statement. Rejects only with a `StoreError`. */
  async run({ statements, writes, refusal }: Transaction): Promise<Row[]> {
    const deadline = performance.now() + this.#timeout;
    const client = await this.#connect();
    const serverTimeout = Math.max(1, Math.ceil((deadline - performance.now()) * SERVER_SHARE));
    const settings = { text: SETTINGS, values: [serverTimeout] };
    const { results, error } = await this.#send(client, [BEGIN, settings, ...statements, COMMIT], deadline);
    const [, [server] = [], firstRows] = results;

    const isSound = error === undefined || (await this.#rollBack(client, error, deadline));
    // After a failover, a new connection may lead to the new primary.
    release(client, isSound && !server?.isStandby && sqlStateOf(error) !== '25006');

    if (server?.isStandby)
      throw new StoreError(
        'STORE_UNAVAILABLE',
        'PostgreSQL is a standby, whose data may be stale; connect to the primary',
      );
    const failure = (firstRows && refusal?.(firstRows)) ?? (error && storeErrorOf(error, writes && !isSound));
    if (failure !== undefined) throw failure;
    return results.at(-2) as Row[];
  }

  async close(): Promise<void> {
    if (this.#ownsPool) await within(this.#timeout, this.#pool.end());
  }

  async #connect(): Promise<pg.PoolClient> {
    try {
      const client = await this.#checkOut();
      this.#hasConnected = true;
      return client.on('error', ignore);
    } catch (cause) {
      const error = storeErrorOf(cause, false);
      // A login that used to work and is now refused is an outage, as when a password is being changed.
      throw this.#hasConnected ? new StoreError('STORE_UNAVAILABLE', error.message, { cause: error.cause }) : error;
    }
  }

  async #checkOut(): Promise<pg.PoolClient> {
    if (this.#abandoned < MAX_ABANDONED) {
      const checkout = this.#pool.connect();
      if (await within(this.#timeout, checkout)) return checkout;
      this.#abandoned++;
      checkout.then((client) => client.release(), ignore).finally(() => this.#abandoned--);
    }
    throw new Error(`the pool gave no connection within ${this.#timeout} ms`);
  }

  async #send(client: pg.PoolClient, statements: readonly Statement[], deadline: number) {
    let error: Error | undefined;
    let results: Row[][] = [];
    const answered = new Promise<void>((resolve, reject) => {
      results = client.query(new Pipeline(statements, (error) => (error ? reject(error) : resolve()))).results;
    });
    try {
      if (!(await within(deadline - performance.now(), answered)))
        error = new Error(`no answer came within ${this.#timeout} ms`);
    } catch (cause) {
      error = cause as Error;
    }
    return { results, error };
  }

  /**
   * Tells whether the transaction has certainly not committed, which is so if the server sent the error and its session
   * has outlived it. An error of class 08 may come from a pooler that has lost the server.
   */
  async #rollBack(client: pg.PoolClient, error: Error, deadline: number): Promise<boolean> {
    if (sqlStateOf(error)?.startsWith('08') ?? true) return false;
    return (await this.#send(client, [ROLLBACK], deadline)).error === undefined;
  }
}

function release(client: pg.PoolClient, isReusable: boolean): void {
  client.release(!isReusable);
  // The pool would wait for the server to close its end, which a silent one never does.
  if (isReusable) client.off('error', ignore);
  else (client as pg.PoolClient & pg.Client).connection.stream.destroy();
}
