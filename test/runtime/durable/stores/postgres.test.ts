// What needs no server. The rest is in test/interop.
import { inspect } from 'node:util';
import fc from 'fast-check';
import pg from 'pg';
import { StoreError } from 'remuda/durable';
import { postgresStore } from 'remuda/postgres';
import { expect, test } from 'vitest';
import { QueryQueue } from '../../../../runtime/durable/stores/postgres/query-queue.js';
import { childSpec } from '../../../../runtime/supervisor/child.js';
import { failureOf } from '../../../support/peers.js';
import { gate } from '../../../support/processes.js';

const connectionString = 'postgres://app:hunter2@127.0.0.1/shop';
/** Checks the options, as a supervisor does, and connects to nothing. */
const check = (options) => () => postgresStore(options)[childSpec]();

test.each([
  [{}, 'give either "connectionString" or "pool"'],
  [{ connectionString: undefined }, 'give either'],
  [{ connectionString, pool: new pg.Pool() }, 'give either'],
  [{ pool: new pg.Client(connectionString) }, 'expected a pg.Pool'],
  [{ connectionString, password: 'hunter2' }, 'unknown option "password"'],
  [{ connectionString, schema: 'é'.repeat(32) }, 'option "schema"'],
  [{ connectionString, timeout: Infinity }, 'option "timeout"'],
  [{ connectionString: 'host=127.0.0.1 password=hunter2' }, 'postgres:// URL'],
  [{ connectionString: 'postgres://app:hunter2#@127.0.0.1/shop' }, 'percent-encoded'],
  [{ connectionString: 'postgres://app:12/hunter2@127.0.0.1/shop' }, 'percent-encoded'],
  [{ connectionString: 'postgres://app:a@b/hunter2@127.0.0.1/shop' }, 'percent-encoded'],
])('bad options are refused without showing the password (%#)', async (options, message) => {
  const error = await failureOf(Promise.resolve().then(check(options)));
  expect(error.message).toContain(message);
  expect(inspect(error, { depth: Infinity })).not.toContain('hunter2');
});

test.each([
  'postgresql://app:p%40ss%2F@[::1]:5432/shop?sslmode=verify-full',
  'postgres://app:p@ss@127.0.0.1/shop',
  'postgres://app@/shop?host=/run/postgresql',
  'postgres:///shop',
  'postgres://%2Frun%2Fpostgresql/shop',
  'postgres://127.0.0.1:5432/shop?user=app@example.org',
])('%s is a connection string', (connectionString) => {
  expect(check({ connectionString })).not.toThrow();
});

test('the queue starts operations in order and a few at a time, and only an outage fails those that wait', async () => {
  const outcomes = fc.array(fc.constantFrom('ok', 'ok', 'STORE_DAMAGED', 'STORE_UNAVAILABLE'));
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 4 }), outcomes, async (concurrency, outcomes) => {
      const queue = new QueryQueue(concurrency);
      const started = [];
      let running = 0;
      const operation = (outcome, index) => async () => {
        started.push(index);
        expect(++running).toBeLessThanOrEqual(concurrency);
        await null;
        running--;
        if (outcome !== 'ok') throw new StoreError(outcome, 'no', { mayHaveCommitted: true });
      };
      const results = await Promise.all(
        outcomes.map((outcome, index) => queue.run(operation(outcome, index)).catch((error) => error)),
      );
      expect(started).toEqual([...started.keys()]);
      if (!outcomes.includes('STORE_UNAVAILABLE')) expect(started.length).toBe(outcomes.length);
      else expect(started.length).toBeLessThanOrEqual(outcomes.indexOf('STORE_UNAVAILABLE') + concurrency);
      expect(results.map((error) => (error === undefined ? 'ok' : [error.code, error.mayHaveCommitted]))).toEqual(
        outcomes.map((outcome, index) =>
          index >= started.length ? ['STORE_UNAVAILABLE', false] : outcome === 'ok' ? 'ok' : [outcome, true],
        ),
      );
      expect(await queue.run(async () => 'again')).toBe('again');
    }),
  );
});

test('the queue refuses an operation when 100,000 wait', async () => {
  const queue = new QueryQueue(1);
  const opened = gate();
  const all = Array.from({ length: 100_001 }, () => queue.run(() => opened));
  await expect(queue.run(() => opened)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
  opened.open();
  await Promise.all(all);
});
