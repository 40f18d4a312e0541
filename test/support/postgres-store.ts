// What the tests of the PostgreSQL store share.
import { connect, createServer } from 'node:net';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { PostgresBackend } from '../../runtime/durable/stores/postgres/postgres-backend.js';
import { listening } from './peers.js';

export const cart = (key) => ({ type: 'cart', key: String(key) });

/** A backend that is closed after the test. `target` is a pool, or anything with a `url`. */
export async function backendOn(target, options = {}) {
  const source = target instanceof pg.Pool ? { pool: target } : { connectionString: target.url };
  const backend = await PostgresBackend.open({ ...source, timeout: 20_000, ...options });
  onTestFinished(() => backend.close());
  return backend;
}

/** A user's pool, with no listener for errors. */
export function poolOn({ url }, options = {}) {
  const pool = new pg.Pool({ connectionString: url, ...options });
  onTestFinished(() => pool.end());
  return pool;
}

/** Runs `sql` in a transaction that stays open until the returned function is called. */
export async function holding({ url }, sql) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`BEGIN; ${sql}`);
  return () => client.query('COMMIT');
}

export async function lockWaiters(server) {
  return (await server.query("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'")).length;
}

/**
 * Stands between a program and the server. While `requests` or `answers` is `'drop'`, those bytes vanish, and so does
 * the end of a connection. If it is `'cut'`, the connection is closed when they come. `onRequest` sees what the
 * program sends.
 */
export async function relayTo(server) {
  const relay = { requests: 'pass', answers: 'pass', url: '', onRequest(_bytes) {} };
  const forward = (from, to, direction) =>
    from
      .on('data', (bytes) => {
        if (relay[direction] === 'pass') to.write(bytes);
        else if (relay[direction] === 'cut') to.destroy();
      })
      .on('end', () => relay[direction] === 'drop' || to.end())
      .on('error', () => to.destroy());
  const { port } = await listening(
    createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
      const upstream = connect({ host: '127.0.0.1', port: server.port, noDelay: true });
      client.on('data', (bytes) => relay.onRequest(bytes));
      forward(client, upstream, 'requests').on('close', () => upstream.destroy());
      forward(upstream, client, 'answers');
    }),
  );
  relay.url = `postgres://test@127.0.0.1:${port}/postgres`;
  return relay;
}
