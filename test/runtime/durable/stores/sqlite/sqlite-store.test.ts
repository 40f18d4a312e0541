import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { sqliteStore } from 'remuda/durable';
import { expect, test } from 'vitest';
import { loadDriver } from '../../../../../runtime/durable/stores/sqlite/driver.js';
import { SCHEMA } from '../../../../../runtime/durable/stores/sqlite/schema.js';
import { SQL } from '../../../../../runtime/durable/stores/sqlite/statements.js';
import { tempFile } from '../../../../support/files.js';
import { A, backendOn, connectTo, revisionOf } from '../../../../support/sqlite.js';
import { writeOf } from '../../../../support/store-contract.js';

test.each([
  [{ path: ':memory:' }, /"path".*memoryStore\(\)/],
  [{ path: '' }, /"path".*memoryStore\(\)/],
  [{ path: 'file::memory:' }, /"path": expected a path/],
  [{ path: new URL('http://localhost/app.db') }, /"path": expected a path/],
  [{}, /"path": expected a path/],
  [{ path: 'app.db', busyTimeout: Infinity }, /"busyTimeout"/],
  [{ path: 'app.db', timeout: 1 }, /unknown option "timeout"/],
])('the options %j are refused', async (options, message) => {
  await expect(sqliteStore(options).start()).rejects.toMatchObject({
    code: 'INVALID_OPTIONS',
    message: expect.stringMatching(message),
  });
});

test('a store creates its folder, and leaves one file when it stops', async () => {
  const path = join(tempFile('data'), "it's ?#% é", 'app.db');
  const store = await sqliteStore({ path: pathToFileURL(path) }).start();
  expect(existsSync(`${path}-wal`)).toBe(true);
  await store.stop();
  expect([path, `${path}-wal`, `${path}-shm`].map(existsSync)).toEqual([true, false, false]);
});

test("the user's own tables and user_version are left alone", async () => {
  const path = tempFile('app.db');
  const other = connectTo(path);
  other.exec("CREATE TABLE actors (name); INSERT INTO actors VALUES ('mine'); PRAGMA user_version = 7");
  expect(await (await backendOn(path)).commit([writeOf(A, 0)])).toEqual([true]);
  expect(other.prepare('SELECT * FROM actors, pragma_user_version').all()).toEqual([{ name: 'mine', user_version: 7 }]);
});

test("a commit waits for another program's lock, while starts, reads, checks and idle pruning need none", async () => {
  const path = tempFile('app.db');
  await (await backendOn(path)).commit([writeOf(A, 0)]);
  const other = connectTo(path);
  other.exec('BEGIN IMMEDIATE');
  const backend = await backendOn(path, { busyTimeout: 60_000 });
  const committed = backend.commit([writeOf(A, 1)]);
  expect(await revisionOf(backend, A)).toBe(1);
  expect(await backend.commit([{ ...A, base: 1, change: undefined }])).toEqual([true]);
  expect(await backend.prune(Date.now(), 10)).toBe(false);
  const closed = backend.close();
  other.exec('COMMIT');
  expect(await committed).toEqual([true]);
  await closed;
  await expect(backend.load(A)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' });
});

test('no statement scans a table or sorts', () => {
  const database = connectTo(':memory:');
  database.exec(`ATTACH ':memory:' AS store; ${SCHEMA}`);
  const planOf = (sql) =>
    database
      .prepare(`EXPLAIN QUERY PLAN ${sql}`)
      .all()
      .map(({ detail }) => detail);
  const isSlow = (step) => /^SCAN (?!remuda_format|json_each)|TEMP B-TREE|AUTOMATIC/.test(step);
  expect(Object.entries(SQL).filter(([, sql]) => planOf(sql).some(isSlow))).toEqual([]);
  expect(planOf("SELECT * FROM remuda_jobs WHERE name = 'ring'").some(isSlow)).toBe(true);
  // A search by the type alone would still visit every pending timer.
  expect(planOf(SQL.dueLater)[0]).toContain('(type=? AND due_at>? AND due_at<?)');
  expect(planOf(SQL.dueAtSameTime)[0]).toContain('(type=? AND due_at=? AND id>?)');
});

function driversWith(versions) {
  return (name) => {
    if (!(name in versions)) throw Object.assign(new Error('Cannot find it'), { code: 'MODULE_NOT_FOUND' });
    class DatabaseSync {
      static source = name;
      prepare = () => ({ get: () => ({ version: versions[name] }) });
      close() {}
    }
    return { DatabaseSync };
  };
}

test.each([
  ['3.51.3', 'node:sqlite'],
  ['3.100.0', 'node:sqlite'],
  ['3.51.2', '@photostructure/sqlite'],
  ['3.9.9', '@photostructure/sqlite'],
])('if Node has SQLite %s, the driver is %s', (version, source) => {
  expect(loadDriver(driversWith({ 'node:sqlite': version, '@photostructure/sqlite': '3.53.0' })).source).toBe(source);
});

test('with no safe driver, the error says what was found and what to install', () => {
  expect(() => loadDriver(driversWith({ 'node:sqlite': '3.50.4' }))).toThrow(
    /node:sqlite has SQLite 3.50.4, .* @photostructure\/sqlite is missing; run "npm install @photostructure\/sqlite@1"/,
  );
});
