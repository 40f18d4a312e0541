import { postgresStore } from 'remuda/postgres';
import { describe, expect, test } from 'vitest';
import { pgbouncer, postgres } from '../support/databases.js';
import { failureOf } from '../support/peers.js';
import { backendOn, cart, holding, lockWaiters, poolOn } from '../support/postgres-store.js';
import { eventually, running } from '../support/processes.js';
import { script } from '../support/program.js';
import { rowOf, storeContract, writeOf } from '../support/store-contract.js';

const range = (length) => Array.from({ length }, (_, index) => index);
const timerOf = (timer, dueAt) => ({ timer, name: 'ring', args: '[]', dueAt, attempts: 0, error: undefined });
const receiptOf = (id, expiresAt) => ({ id, fingerprint: 'f', reply: '1', expiresAt });
const sendOf = (to) => ({ ...to, shard: 7, sender: 'a', name: 'add', args: '[]', dueAt: 1 });

describe('with a connection string', () => {
  storeContract(async () => {
    const server = await postgres();
    return () => backendOn(server);
  });
});

describe("with a user's pool that parses every type wrongly, behind PgBouncer, on a server with unusual defaults", () => {
  storeContract(async () => {
    const server = await postgres({
      default_transaction_isolation: 'serializable',
      standard_conforming_strings: 'off',
    });
    const pool = poolOn(await pgbouncer(server, 2), { types: { getTypeParser: () => () => 'wrong' }, binary: true });
    return () => backendOn(pool, { schema: 'My "odd"; schema $1' });
  });
});

describe('the tables', () => {
  const schemasOf = async (server) =>
    (await server.query("SELECT schemaname FROM pg_tables WHERE tablename = 'remuda_actors' ORDER BY 1")).map(
      ({ schemaname }) => schemaname,
    );

  test('are created once when many programs start at once, and each schema has its own', async () => {
    const server = await postgres();
    const schemas = range(12).map((index) => ['a', 'b', undefined][index % 3]);
    await Promise.all(schemas.map((schema) => running(postgresStore({ connectionString: server.url, schema }))));
    expect(await schemasOf(server)).toEqual(['a', 'b', 'public']);
    expect(await server.query('TABLE a.remuda_format')).toEqual([{ version: 1 }]);
  });

  test('are found further along the search path, and not created again at its start', async () => {
    const server = await postgres();
    await backendOn(server);
    await server.query('CREATE SCHEMA test');
    await backendOn(server);
    expect(await schemasOf(server)).toEqual(['public']);
  });

  test('can be used by a role that cannot create them', async () => {
    const server = await postgres();
    await server.query('CREATE ROLE app LOGIN');
    const asApp = () => backendOn({ url: server.url.replace('test@', 'app@') }, { schema: 'actors' });
    await expect(asApp()).rejects.toMatchObject({
      code: 'STORE_FAILED',
      message: expect.stringMatching(/permission denied.*grant/),
    });
    await backendOn(server, { schema: 'actors' });
    await server.query(`
      GRANT USAGE ON SCHEMA actors TO app;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA actors TO app`);
    const backend = await asApp();
    const parts = { timers: [timerOf('t', 1)], sends: [sendOf(cart(2))], receipts: [receiptOf('r', 1)] };
    expect([await backend.commit([writeOf(cart(1), 0, parts)]), await backend.prune(1, 1)]).toEqual([[true], true]);
  });

  test('are refused a database whose encoding cannot hold all text', async () => {
    const server = await postgres();
    await server.query("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0");
    const error = await failureOf(backendOn({ url: server.url.replace(/postgres$/, 'latin') }));
    expect([error.code, error.message]).toEqual(['STORE_UNSUPPORTED', expect.stringMatching(/LATIN1.*UTF8/)]);
  });
});

describe('a commit', () => {
  test('survives a crash, though the server would by default acknowledge it first', async () => {
    const server = await postgres({ synchronous_commit: 'off', wal_writer_delay: '10s' });
    const backend = await backendOn(server);
    await backend.commit([writeOf(cart(1), 0)]);
    await server.crash();
    await server.start();
    expect(await backend.load(cart(1))).toEqual({ row: rowOf(), timers: [] });
  });

  test.each([
    ['off', 'on'],
    ['remote_apply', 'remote_apply'],
  ])('where synchronous_commit is %s runs with %s, and leaves the session as it was', async (setting, used) => {
    const server = await postgres({ synchronous_commit: setting });
    const pool = poolOn(server, { max: 1 });
    const settings = async () => (await pool.query('SELECT name, setting FROM pg_settings')).rows;
    const before = await settings();
    const backend = await backendOn(pool);
    await server.query("ALTER TABLE remuda_actors ADD used text DEFAULT current_setting('synchronous_commit')");
    await backend.commit([writeOf(cart(1), 0)]);
    expect(await server.query('SELECT used FROM remuda_actors')).toEqual([{ used }]);
    expect(await settings()).toEqual(before);
  });

  test.each(['read committed', 'repeatable read', 'serializable'])(
    'that has waited for a rival is refused, and the rest applied, where the default level is %s',
    async (level) => {
      const server = await postgres({ default_transaction_isolation: level });
      const backend = await backendOn(server);
      await backend.commit([writeOf(cart('old'), 0)]);
      const finish = await holding(
        server,
        "UPDATE remuda_actors SET revision = 9; INSERT INTO remuda_actors VALUES ('cart', 'new', 9, 1, '{}', 1, 0)",
      );
      const writes = Object.entries({ old: 1, new: 0, other: 0 }).map(([key, base]) =>
        writeOf(cart(key), base, { receipts: [receiptOf(key, 1)] }),
      );
      const results = backend.commit(writes);
      await eventually(() => lockWaiters(server)).toBe(1);
      await finish();
      expect(await results).toEqual([false, false, true]);
      expect(await server.query('SELECT id FROM remuda_receipts')).toEqual([{ id: 'other' }]);
    },
  );

  test('locks its actors in the order of their keys, so that two cannot deadlock', async () => {
    const server = await postgres();
    const backend = await backendOn(server);
    const writesOn = (base) => ['c', 'b', 'a'].map((key) => writeOf(cart(key), base));
    await backend.commit(writesOn(0));
    const finish = await holding(server, "SELECT FROM remuda_actors WHERE key = 'b' FOR UPDATE");
    const results = backend.commit(writesOn(1));
    await eventually(() => lockWaiters(server)).toBe(1);
    expect(await server.query('SELECT key FROM remuda_actors FOR UPDATE SKIP LOCKED')).toEqual([{ key: 'c' }]);
    await finish();
    expect(await results).toEqual([true, true, true]);
  });

  test('of a thousand actors has one winner for each, among programs that also prune', async () => {
    const server = await postgres();
    const backends = await Promise.all(range(3).map(() => backendOn(server)));
    for (let base = 0; base < 3; base++) {
      const writesOf = (program) =>
        range(1000).map((index) => {
          const key = (index * [1, 7, 999][program]) % 1000;
          return writeOf(cart(key), base, { receipts: [receiptOf(`r${key}`, 1)], sends: [sendOf(cart(999 - key))] });
        });
      const [results] = await Promise.all([
        Promise.all(backends.map((backend, program) => backend.commit(writesOf(program)))),
        ...backends.map((backend) => backend.prune(1, 300)),
      ]);
      expect(results.flat().filter(Boolean).length).toBe(1000);
    }
    expect(await server.query('SELECT count(*)::integer FROM remuda_messages')).toEqual([{ count: 3000 }]);
    expect(server.log()).not.toContain('deadlock');
  });

  test('finishes, and frees its rows, while its program is frozen', async () => {
    const server = await postgres();
    const successor = await backendOn(server);
    const finish = await holding(server, 'LOCK remuda_receipts');
    const write = writeOf(cart(1), 0, { receipts: [receiptOf('r', 1)] });
    const { child } = script(`
      const { postgresStore } = await import('remuda/postgres');
      const store = await postgresStore({ connectionString: '${server.url}', timeout: 60_000 }).start();
      await store.use((backend) => backend.commit([${JSON.stringify(write)}]));`);
    await eventually(() => lockWaiters(server)).toBe(1);
    child.kill('SIGSTOP');
    await finish();
    await eventually(async () => (await successor.load(cart(1)))?.row.revision).toBe(1);
    expect(await successor.commit([writeOf(cart(1), 1)])).toEqual([true]);
  });
});

describe('thousands of loads', () => {
  test.each([1, 4])('through a pool of %i hold up no commit and no look-up of a call id', async (max) => {
    const backend = await backendOn(poolOn(await postgres(), { max }));
    let loaded = 0;
    const loads = range(2000).map((key) => backend.load(cart(key)).then(() => loaded++));
    await Promise.all([backend.commit([writeOf(cart('x'), 0)]), backend.receipts(['r'])]);
    expect(loaded).toBeLessThan(1000);
    await Promise.all(loads);
  });
});

describe("a user's pool", () => {
  test('is left open, with every connection returned', async () => {
    const pool = poolOn(await postgres());
    await (await postgresStore({ pool }).start()).stop();
    expect([pool.idleCount, (await pool.query('SELECT 1 AS one')).rows]).toEqual([pool.totalCount, [{ one: 1 }]]);
  });

  test('with no listener for errors does not end the program when the server stops, even after the store has', async () => {
    const server = await postgres();
    const program = script(`
      const { default: pg } = await import('pg');
      const { postgresStore } = await import('remuda/postgres');
      const pool = new pg.Pool({ connectionString: '${server.url}', idleTimeoutMillis: 0 });
      await (await postgresStore({ pool }).start()).stop();
      console.log('idle', pool.idleCount);`);
    await program.printed(/idle 1/);
    await server.stop();
    expect(await program.exited).toMatchObject({ code: 0, stderr: '' });
  });

  test.each([{ pipeline: true }, { query_timeout: 30_000 }, { maxUses: 1 }])(
    'may have the option %o',
    async (option) => {
      const backend = await backendOn(poolOn(await postgres(), option));
      expect(await backend.commit([writeOf(cart(1), 0)])).toEqual([true]);
      expect((await backend.load(cart(1))).row).toEqual(rowOf());
    },
  );
});

test('a store that has stopped leaves no connection', async () => {
  const server = await postgres();
  const sessions = () => server.query("SELECT FROM pg_stat_activity WHERE application_name = 'remuda'");
  const store = await postgresStore({ connectionString: server.url }).start();
  expect(await sessions()).toHaveLength(1);
  await store.stop();
  await expect.poll(sessions, { timeout: 5000 }).toEqual([]);
});

describe('no query reads more than a few pages of large tables', () => {
  const fill = (rows) => `
    INSERT INTO remuda_actors SELECT 'cart', n, 1, 1, '{}', 1, 0 FROM generate_series(1, ${rows}) n;
    INSERT INTO remuda_receipts SELECT n, 'f', '1', 1000 + n FROM generate_series(1, ${rows}) n;
    INSERT INTO remuda_events SELECT 'cart', n % 2, n / 2, '1' FROM generate_series(1, ${rows}) n;
    INSERT INTO remuda_timers (type, key, timer, shard, name, args, due_at, attempts)
      SELECT 'cart', n, 't', 7, 'ring', '[]', 1000 + n, 0 FROM generate_series(1, ${rows}) n;
    INSERT INTO remuda_messages (type, key, sender, shard, name, args, due_at, attempts)
      SELECT 'cart', CASE n % 2 WHEN 0 THEN n ELSE 1 END, 'a', 7, 'add', '[]', 1000 + n, 0
      FROM generate_series(1, ${rows}) n;`;
  const empty = ['actors', 'receipts', 'events', 'timers', 'messages'].map((name) => `DELETE FROM remuda_${name};`);

  test.each([
    ['with no statistics', [fill(50_000)]],
    ['with the statistics of small ones', [fill(1), 'ANALYZE', empty.join(''), fill(50_000)]],
    ['with the statistics of empty ones', [fill(500), empty.join(''), 'VACUUM (ANALYZE, TRUNCATE off)', fill(50_000)]],
    ['with true statistics', [fill(50_000), 'ANALYZE']],
  ])('%s', async (_, steps) => {
    const server = await postgres({ shared_preload_libraries: 'pg_stat_statements', autovacuum: 'off' });
    await backendOn(server);
    for (const step of [...steps, 'CREATE EXTENSION pg_stat_statements', 'SELECT pg_stat_statements_reset()'])
      await server.query(step);

    const backend = await backendOn(server);
    const [{ id }, { id: nextId }] = await backend.inbox(cart(1), 0, 10);
    await backend.inbox(cart(49_998), 0, 10);
    await backend.load(cart(1));
    await backend.receipts(['7', '9999']);
    await backend.events(cart(1), 0, 10);
    await backend.lastEvents('cart', ['1', '9999']);
    await backend.keys('cart', '5', 10);
    for (const until of [0, 10 ** 6]) await backend.due({ type: 'cart', shards: [7], until, limit: 10 });
    await backend.due({ type: 'cart', until: 10 ** 6, after: { dueAt: 45_000, id: 0 }, limit: 10 });
    await backend.setAside('cart', 0, 10);
    await backend.countSetAside('cart');
    for (const now of [0, 10 ** 6]) await backend.prune(now, 10);
    const everything = {
      row: { firstEvent: 3 },
      receipts: [receiptOf('r', 1)],
      events: [{ seq: 10 ** 6, event: '1' }],
      timers: [timerOf('u', 1)],
      clearedTimers: ['t'],
      sends: [sendOf(cart(2))],
      removedMessages: [id],
      rescheduledMessages: [{ id: nextId, dueAt: 5, attempts: 1, error: '""' }],
    };
    expect(await backend.commit([writeOf(cart(1), 1, everything)])).toEqual([true]);

    // The smallest index has about 140 pages.
    const costs = await server.query(`
      SELECT (shared_blks_hit + shared_blks_read)::integer AS pages, query FROM pg_stat_statements
      WHERE query LIKE '%"public".remuda%' AND query NOT LIKE '%remuda_format%'`);
    expect(costs.length).toBeGreaterThanOrEqual(11);
    expect(costs.filter(({ pages, query }) => pages > (query.includes('INSERT') ? 200 : 100))).toEqual([]);
  });
});
