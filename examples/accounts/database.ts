import { Redis } from 'ioredis';
import pg from 'pg';
import { sharedResource } from 'remuda';

export const db = sharedResource({
  id: 'postgres',
  open() {
    const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, connectionTimeoutMillis: 5000 });
    // The pool replaces a connection that the server has closed, so that is no reason to restart the resource.
    pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
    return pool;
  },
  close: (pool) => pool.end(),
});

export const cache = sharedResource({
  id: 'redis',
  open: () => new Redis(process.env.REDIS_URL ?? '', { commandTimeout: 5000 }).on('error', () => {}),
  close: (redis) => redis.disconnect(),
});

/** Runs `work` in a transaction, which commits or rolls back even if the request's client has left. */
export function transaction<T>(work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
  return db.use(async (pool) => {
    const client = await pool.connect();
    let isBroken = false;
    try {
      await client.query('begin');
      const result = await work(client);
      await client.query('commit');
      return result;
    } catch (error) {
      await client.query('rollback').catch(() => {
        isBroken = true;
      });
      throw error;
    } finally {
      client.release(isBroken);
    }
  });
}
