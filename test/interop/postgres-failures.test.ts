// Each failure gives the right code and a truthful `mayHaveCommitted`, and the store works again once it is over.
import { readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { postgresStore } from 'remuda/postgres';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { holdTimers } from '../support/clock.js';
import { pgbouncer, postgres } from '../support/databases.js';
import { takeLogs } from '../support/logs.js';
import { closedPort, failureOf } from '../support/peers.js';
import { backendOn, cart, holding, lockWaiters, poolOn, relayTo } from '../support/postgres-store.js';
import { eventually } from '../support/processes.js';
import { writeOf } from '../support/store-contract.js';

const A = cart('a');
const NOT_COMMITTED = { code: 'STORE_UNAVAILABLE', mayHaveCommitted: false };
const IN_DOUBT = { code: 'STORE_UNAVAILABLE', mayHaveCommitted: true };
/** For the tests that wait for it to pass. */
const SHORT = { timeout: 2000 };

const commitOn = (backend, base = 0, parts = {}) => backend.commit([writeOf(A, base, parts)]);
const revisionOn = (backend) => backend.load(A).then((actor) => actor?.row.revision ?? 0, String);
const saying = (code, pattern) => ({ code, mayHaveCommitted: false, message: expect.stringMatching(pattern) });
const everythingIn = (...values) => inspect(values, { depth: Infinity, showHidden: true });

test('a server that is absent at the start is named, and its password is not', async () => {
  const { port } = await closedPort();
  const error = await failureOf(
    postgresStore({ connectionString: `postgres://a:hunter2@127.0.0.1:${port}/b` }).start(),
  );
  expect(error.message).toContain(`ECONNREFUSED 127.0.0.1:${port}; check that the server is up`);
  expect(error).toMatchObject(NOT_COMMITTED);
  expect(everythingIn(error, takeLogs())).not.toContain('hunter2');
});

test('a wrong password fails the start, and is an outage if it becomes wrong later', async () => {
  const server = await postgres();
  await server.query("CREATE ROLE app LOGIN SUPERUSER PASSWORD 'hunter2'");
  const rules = join(server.folder, 'data/pg_hba.conf');
  writeFileSync(rules, `host all app 127.0.0.1/32 scram-sha-256\n${readFileSync(rules)}`);
  await server.restart();
  const urlWith = (password) => server.url.replace('test@', `app:${password}@`);

  const atStart = await failureOf(postgresStore({ connectionString: urlWith('hunter3') }).start());
  expect(atStart).toMatchObject(saying('STORE_FAILED', /password authentication failed for user "app"; check/));

  const backend = await backendOn({ url: urlWith('hunter2') });
  await server.query("ALTER ROLE app PASSWORD 'other'");
  await server.restart();
  const later = await failureOf(commitOn(backend));
  expect(later).toMatchObject(saying('STORE_UNAVAILABLE', /password authentication failed/));
  expect(everythingIn(atStart, later, takeLogs())).not.toContain('hunter');
  await server.query("ALTER ROLE app PASSWORD 'hunter2'");
  expect(await commitOn(backend)).toEqual([true]);
});

describe.each([
  ['directly', async (server) => server],
  ['behind PgBouncer', (server) => pgbouncer(server, 4)],
])('%s', (_, reach) => {
  test.each(['stop', 'crash'])(
    'a %s of the server leaves a commit in doubt, and fails reads until it is back',
    async (end) => {
      const server = await postgres();
      const backend = await backendOn(await reach(server), SHORT);
      await commitOn(backend);
      // The trigger holds the server inside the COMMIT.
      await server.query(
        'CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(60); END $$',
      );
      await server.query(
        'CREATE CONSTRAINT TRIGGER stall AFTER UPDATE ON remuda_actors INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION stall()',
      );
      const interrupted = failureOf(commitOn(backend, 1));
      await eventually(() => server.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).toHaveLength(1);
      await server[end]();
      expect(await interrupted).toMatchObject(IN_DOUBT);
      expect(await failureOf(backend.load(A))).toMatchObject(NOT_COMMITTED);
      await server.start();
      await server.query('DROP FUNCTION stall CASCADE');
      await eventually(() => revisionOn(backend)).toBe(1);
      expect(await commitOn(backend, 1)).toEqual([true]);
    },
  );

  test('a locked table times a commit out, and no session stays behind to wait for the lock', async () => {
    const server = await postgres();
    const backend = await backendOn(await reach(server), SHORT);
    const finish = await holding(server, 'LOCK remuda_actors');
    // The program's own timeout comes soon after the server's, and a stall must not let it come first.
    const release = holdTimers();
    const errors = await Promise.all([commitOn(backend), backend.load(A)].map(failureOf));
    release(0);
    expect(errors).toMatchObject(Array(2).fill(saying('STORE_UNAVAILABLE', /statement timeout/)));
    expect(await lockWaiters(server)).toBe(0);
    await finish();
    expect(await commitOn(backend)).toEqual([true]);
  });
});

test('a commit that gets no connection has certainly not been applied', async () => {
  const server = await postgres();
  const pool = poolOn(server);
  const backend = await backendOn(pool);
  await server.stop();
  await eventually(() => pool.totalCount).toBe(0);
  expect(await failureOf(commitOn(backend))).toMatchObject(NOT_COMMITTED);
});

test.each([
  ['requests', 'drop', 0],
  ['answers', 'drop', 1],
  ['answers', 'cut', 1],
])('a commit is in doubt if the network takes the %s (%s)', async (direction, fate, revision) => {
  const relay = await relayTo(await postgres());
  const backend = await backendOn(relay, SHORT);
  relay[direction] = fate;
  expect(await failureOf(commitOn(backend))).toMatchObject(IN_DOUBT);
  relay[direction] = 'pass';
  expect(await revisionOn(backend)).toBe(revision);
  expect(await commitOn(backend, revision)).toEqual([true]);
});

test('a silent network fails all the loads that wait in one timeout, and does not hold up closing', async () => {
  const relay = await relayTo(await postgres());
  const backend = await backendOn(relay, SHORT);
  await Promise.all([backend.load(A), backend.load(A)]);
  Object.assign(relay, { requests: 'drop', answers: 'drop' });
  const errors = Promise.all(Array.from({ length: 5000 }, (_, key) => failureOf(backend.load(cart(key)))));
  await backend.close();
  expect(new Set((await errors).map(({ code }) => code))).toEqual(new Set(['STORE_UNAVAILABLE']));
});

test("a user's pool that has no free connection gets a bounded number of requests", async () => {
  const server = await postgres();
  const pool = poolOn(server, { max: 1 });
  const backend = await backendOn(pool, SHORT);
  const taken = await pool.connect();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  for (let round = 0; round < 120; round++) {
    const failure = failureOf(commitOn(backend));
    await vi.advanceTimersByTimeAsync(SHORT.timeout);
    expect(await failure).toMatchObject(NOT_COMMITTED);
  }
  vi.useRealTimers();
  expect(pool.waitingCount).toBe(100);
  taken.release();
  await eventually(() => revisionOn(backend)).toBe(0);
});

test('a dropped table is damage, and is not created again empty', async () => {
  const server = await postgres();
  const backend = await backendOn(server);
  await commitOn(backend);
  await server.tool('pg_dump', server.url, '--table=remuda_actors', '--file=actors.sql');
  await server.query('DROP TABLE remuda_actors');
  const errors = await Promise.all([commitOn(backend, 1), backend.load(A), backendOn(server)].map(failureOf));
  expect(errors).toMatchObject(Array(3).fill(saying('STORE_DAMAGED', /remuda_actors.*restore/)));
  await server.tool('psql', server.url, '--file=actors.sql');
  expect(await commitOn(backend, 1)).toEqual([true]);
  await server.query('DROP TABLE remuda_format');
  expect(await failureOf(backendOn(server))).toMatchObject(saying('STORE_DAMAGED', /lacks remuda_format/));
});

test('a later format is neither read nor written, even by a program that was already running', async () => {
  const server = await postgres();
  const backend = await backendOn(server);
  await commitOn(backend, 0, { row: { state: undefined, expiresAt: 1 } });
  await server.query('UPDATE remuda_format SET version = 2; DROP TABLE remuda_events');
  const attempts = [
    commitOn(backend, 1),
    backend.prune(1, 1),
    backend.events(A, 0, 1),
    backend.load(A),
    backendOn(server),
  ];
  const errors = await Promise.all(attempts.map(failureOf));
  expect(errors).toMatchObject(Array(5).fill(saying('STORE_UNSUPPORTED', /format 2.*upgrade/)));
  expect(await server.query('SELECT revision FROM remuda_actors')).toEqual([{ revision: '1' }]);
});

test('a full disk fails the commit as a whole', async () => {
  const server = await postgres();
  const backend = await backendOn(server);
  const [{ path }] = await server.query("SELECT pg_relation_filepath('remuda_events') AS path");
  const file = join(server.folder, 'data', path);
  await server.stop();
  renameSync(file, `${file}.kept`);
  // Every write to this device fails with ENOSPC.
  symlinkSync('/dev/full', file);
  await server.start();
  const parts = { row: { lastEvent: 1 }, events: [{ seq: 1, event: '1' }] };
  expect(await failureOf(commitOn(backend, 0, parts))).toMatchObject(saying('STORE_FULL', /No space left/));
  expect(await revisionOn(backend)).toBe(0);
  renameSync(`${file}.kept`, file);
  await server.restart();
  expect(await commitOn(backend, 0, parts)).toEqual([true]);
});

test('a standby serves no read and no check of a revision, until it is promoted', async () => {
  const server = await postgres();
  const backend = await backendOn(server);
  await commitOn(backend);
  writeFileSync(join(server.folder, 'data/standby.signal'), '');
  await server.restart();
  const check = backend.commit([{ ...A, base: 1, change: undefined }]);
  const errors = await Promise.all([backend.load(A), check, commitOn(backend, 1), backendOn(server)].map(failureOf));
  expect(errors).toMatchObject(Array(4).fill(saying('STORE_UNAVAILABLE', /standby/)));
  await server.query('SELECT pg_promote()');
  expect(await commitOn(backend, 1)).toEqual([true]);
});

test('a database that an operator has made read-only is not written, until that is undone', async () => {
  const server = await postgres();
  const backend = await backendOn(server);
  await server.query('ALTER DATABASE postgres SET default_transaction_read_only = on');
  await server.restart();
  expect(await failureOf(commitOn(backend))).toMatchObject(saying('STORE_UNAVAILABLE', /read-only/));
  await server.query('BEGIN READ WRITE; ALTER DATABASE postgres RESET ALL; COMMIT');
  expect(await commitOn(backend)).toEqual([true]);
});
