import { chmodSync, copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sqliteStore } from 'remuda/durable';
import { expect, test } from 'vitest';
import { tempFile } from '../../../../support/files.js';
import { A, B, backendOn, connectTo, expectFailure, revisionOf, sqliteScript } from '../../../../support/sqlite.js';
import { writeOf } from '../../../../support/store-contract.js';

test('a backup taken during commits is one snapshot, and a store can be restored from it', async () => {
  const path = tempFile('app.db');
  const target = join(tempFile('backups'), "monday's.db");
  const backend = await backendOn(path);
  // A and B are far apart in the file, and every commit changes both.
  const ballast = { row: { state: 'x'.repeat(20e6) } };
  await backend.commit([writeOf(A, 0), writeOf({ ...A, key: '0' }, 0, ballast), writeOf(B, 0)]);
  chmodSync(path, 0o600);
  let isDone = false;
  const copied = sqliteStore({ path })
    .backup(target)
    .finally(() => (isDone = true));
  let revision = 1;
  for (; !isDone; revision++) await backend.commit([writeOf(A, revision), writeOf(B, revision)]);
  await copied;
  expect([readdirSync(dirname(target)), statSync(target).mode & 0o777]).toEqual([["monday's.db"], 0o600]);

  await backend.commit([writeOf(A, revision)]);
  await backend.close();
  copyFileSync(target, path);
  const restored = await backendOn(path);
  const base = await revisionOf(restored, B);
  expect(base).toBeLessThanOrEqual(revision);
  expect(await restored.commit([writeOf(A, base), writeOf(B, base)])).toEqual([true, true]);
});

test("a backup needs no write lock, and keeps the user's tables and the series of job ids", async () => {
  const [path, target] = [tempFile('app.db'), tempFile('copy.db')];
  const backend = await backendOn(path);
  const sends = [{ ...B, shard: 1, sender: 'a', name: 'add', args: '[]', dueAt: 1 }];
  await backend.commit([writeOf(A, 0, { sends }), writeOf(B, 0, { removedMessages: [1] })]);
  connectTo(path).exec('CREATE TABLE mine AS SELECT 1 AS n; BEGIN IMMEDIATE; UPDATE mine SET n = 2');
  await sqliteStore({ path, busyTimeout: 0 }).backup(target);
  const copy = await backendOn(target);
  await copy.commit([writeOf(A, 1, { sends })]);
  expect((await copy.inbox(B, 1, 10)).map(({ id }) => id)).toEqual([2]);
  expect(connectTo(target).prepare('SELECT n FROM mine').get().n).toBe(1);
});

test('a backup replaces no file, and of two at once to the same name only one succeeds', async () => {
  const [path, target] = [tempFile('app.db'), tempFile('copy.db')];
  await backendOn(path);
  const store = sqliteStore({ path });
  const results = await Promise.allSettled([store.backup(target), store.backup(target)]);
  expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  writeFileSync(target, 'mine');
  for (const taken of [target, path]) await expectFailure(store.backup(taken), 'STORE_FAILED', taken, /exists/);
  expect([readFileSync(target, 'utf8'), readdirSync(dirname(target))]).toEqual(['mine', ['copy.db']]);
  await expect(store.backup('')).rejects.toMatchObject({ code: 'INVALID_OPTIONS' });
});

test('a backup of a file that is missing creates nothing', async () => {
  const [path, target] = [tempFile('app.db'), tempFile('copy.db')];
  await expectFailure(sqliteStore({ path }).backup(target), 'STORE_UNAVAILABLE', path, /is missing/);
  expect([path, target].filter(existsSync)).toEqual([]);
});

test('a backup that runs out of room leaves no file', async () => {
  const [path, target] = [tempFile('app.db'), tempFile('copy.db')];
  await (await backendOn(path)).commit([writeOf(A, 0, { row: { state: 'x'.repeat(1e6) } })]);
  const source = `await sqliteStore({ path }).backup(${JSON.stringify(target)}).catch((error) => console.log(error.code, error.message));`;
  const { stdout } = await sqliteScript(path, source, { wrapper: ['prlimit', '--fsize=500000'] }).exited;
  expect(stdout).toContain(`STORE_FULL The database ${path} could not be copied to ${target}`);
  expect(readdirSync(dirname(target))).toEqual([]);
});
