import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sqliteStore } from 'remuda/durable';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tempFile } from '../../../../support/files.js';
import { takeLogs } from '../../../../support/logs.js';
import { A, B, backendOn, connectTo, expectFailure, revisionOf, sqliteScript } from '../../../../support/sqlite.js';
import { writeOf } from '../../../../support/store-contract.js';

/** An open database in which `A` has the revision 1. */
async function inUse(options?) {
  const path = tempFile('app.db');
  const backend = await backendOn(path, options);
  await backend.commit([writeOf(A, 0)]);
  return { path, backend };
}

const REPORT = 'const report = (error) => console.log(JSON.stringify({ ...error, message: error.message }));';
const reportOf = async (program) => JSON.parse((await program.printed(/^{.*}$/m))[0]);

test('on a full disk a commit fails with no effect, reads go on, and commits resume when there is room', async () => {
  const path = tempFile('app.db');
  const program = sqliteScript(
    path,
    `${REPORT}
    const backend = await openSqlite({ path, busyTimeout: 0 });
    let base = 0;
    const commit = () => backend.commit([write(String(base), 0, 'x'.repeat(50_000))]);
    try {
      for (; base < 100; base++) await commit();
    } catch (error) {
      report(error);
    }
    console.log('unchanged', base > 0 && (await backend.keys('cart', '', 100)).length === base);
    process.stdin.once('data', async () => console.log('resumed', ...(await commit())));`,
    { wrapper: ['prlimit', '--fsize=500000:'] },
  );
  expect(await reportOf(program)).toMatchObject({
    code: 'STORE_FULL',
    mayHaveCommitted: false,
    message: expect.stringContaining(`${path} cannot grow`),
  });
  expect((await program.printed(/unchanged (\w+)\n/))[1]).toBe('true');
  execFileSync('prlimit', ['--pid', String(program.child.pid), '--fsize=unlimited:']);
  program.child.stdin.end('go');
  expect((await program.exited).stdout).toContain('resumed true');
  expect(connectTo(path).prepare('PRAGMA integrity_check').get().integrity_check).toBe('ok');
});

test('if it is the log that has filled the disk, the next commit reuses its space', async () => {
  const source = `
    const backend = await openSqlite({ path, busyTimeout: 0 });
    const commit = (base) => backend.commit([write('1', base, String(base % 10).repeat(50_000))]);
    for (let base = 0; base < 12; base++)
      await commit(base).catch(async (error) => console.log(error.code, ...(await commit(base))));`;
  const { exited } = sqliteScript(tempFile('app.db'), source, { wrapper: ['prlimit', '--fsize=500000'] });
  expect(await exited).toMatchObject({ code: 0, stdout: 'STORE_FULL true\n' });
});

test('a file that stays locked fails the commit, and the next one succeeds once it is free', async () => {
  const { path, backend } = await inUse({ busyTimeout: 20 });
  const other = connectTo(path);
  other.exec('BEGIN IMMEDIATE');
  await expectFailure(backend.commit([writeOf(A, 1)]), 'STORE_UNAVAILABLE', path, /locked by another program/);
  other.exec('ROLLBACK');
  expect(await backend.commit([writeOf(A, 1)])).toEqual([true]);
});

test('a store does not start on a file that is not a database, and leaves it as it was', async () => {
  const contents = 'These are notes, and not a database.\n'.repeat(50);
  const path = tempFile('notes.txt', contents);
  await expectFailure(sqliteStore({ path }).start(), 'STORE_DAMAGED', path, /is not a SQLite file/);
  expect(readFileSync(path, 'utf8')).toBe(contents);
  takeLogs();
});

test('a store does not start if its path is a folder, or if its folder cannot be made', async () => {
  const file = tempFile('file', '');
  for (const path of [dirname(file), join(file, 'app.db')])
    await expectFailure(backendOn(path), 'STORE_UNAVAILABLE', path, /cannot be opened for writing/);
});

test.each([
  ['folder', (path) => dirname(path), 0o555],
  ['file', (path) => path, 0o444],
])('a store does not start with a read-only %s', async (_, select, mode) => {
  const { path, backend } = await inUse();
  await backend.close();
  chmodSync(dirname(path), 0o777);
  chmodSync(path, 0o666);
  chmodSync(select(path), mode);
  // Root may write anywhere, so the program gives that up once it has loaded the thread's modules.
  const program = sqliteScript(
    path,
    `${REPORT}
    import { Connection } from './dist/runtime/durable/stores/sqlite/connection.js';
    import { loadDriver } from './dist/runtime/durable/stores/sqlite/driver.js';
    import { storeErrorOf } from './dist/runtime/durable/stores/sqlite/failures.js';
    loadDriver();
    if (process.getuid() === 0) process.setuid(65534);
    try {
      new Connection(path, true);
    } catch (error) {
      report(storeErrorOf(error, path));
    }`,
  );
  const report = await reportOf(program).finally(() => chmodSync(dirname(path), 0o700));
  expect(report).toMatchObject({
    code: 'STORE_UNAVAILABLE',
    message: expect.stringContaining(`${path} cannot be opened for writing`),
  });
});

test('tables of a later format are refused, whether at the start or while running', async () => {
  const { path, backend } = await inUse();
  const other = connectTo(path);
  other.exec('UPDATE remuda_format SET version = 2');
  for (const attempt of [() => backend.commit([writeOf(A, 1)]), () => backend.load(A), () => backendOn(path)])
    await expectFailure(attempt(), 'STORE_UNSUPPORTED', path, /format 2.*upgrade Remuda/);
  other.exec('UPDATE remuda_format SET version = 1');
  expect(await revisionOf(backend, A)).toBe(1);
});

test('a damaged page fails only the calls that need it, until it is repaired', async () => {
  const { path, backend: first } = await inUse();
  const withEvent = (base) =>
    writeOf(B, base, { row: { lastEvent: base + 1 }, events: [{ seq: base + 1, event: '1' }] });
  await first.commit([withEvent(0)]);
  await first.close();
  const other = connectTo(path);
  const { rootpage } = other.prepare("SELECT rootpage FROM sqlite_schema WHERE name = 'remuda_events'").get();
  other.close();
  const whole = readFileSync(path);
  writeFileSync(path, Buffer.from(whole).fill(0xff, (rootpage - 1) * 4096, rootpage * 4096));

  const backend = await backendOn(path);
  await expectFailure(backend.events(B, 0, 10), 'STORE_DAMAGED', path, /is damaged.*restore a backup/);
  await expectFailure(backend.commit([writeOf(A, 1), withEvent(1)]), 'STORE_DAMAGED', path, /is damaged/);
  expect(await backend.commit([writeOf(A, 1)])).toEqual([true]);
  writeFileSync(path, whole, { flag: 'r+' });
  expect((await backend.events(B, 0, 10)).events).toEqual([{ seq: 1, event: '1' }]);
});

test('a missing event is reported, and never skipped', async () => {
  const { path, backend } = await inUse();
  const events = [1, 2, 3].map((seq) => ({ seq, event: '0' }));
  await backend.commit([writeOf(A, 1, { row: { lastEvent: 3 }, events })]);
  connectTo(path).exec('DELETE FROM remuda_events WHERE seq = 2');
  expect((await backend.events(A, 0, 10)).events).toEqual(events.slice(0, 1));
  await expectFailure(backend.events(A, 1, 10), 'STORE_DAMAGED', path, /event 2 .* is missing/);
});

test.each([
  ['remuda_actors', 'state', "x'00'"],
  ['remuda_actors', 'revision', "'one'"],
  ['remuda_actors', 'last_event', '9223372036854775807'],
  ['remuda_jobs', 'due_at', '1.5'],
  ['remuda_jobs', 'attempts', '9223372036854775807'],
  ['remuda_jobs', 'args', "x'00'"],
])('if %s.%s holds %s, only that key is harmed', async (table, column, value) => {
  const { path, backend } = await inUse();
  const timers = [{ timer: 't', name: 'ring', args: '[]', dueAt: 1, attempts: 0, error: undefined }];
  await backend.commit([writeOf(A, 1, { timers }), writeOf(B, 0, { timers })]);
  // SQLite refuses such a value in a STRICT table, so the table is made again without that word.
  const other = connectTo(path);
  const definitions = other.prepare('SELECT sql FROM sqlite_schema WHERE tbl_name = ?').all(table);
  other.exec(`CREATE TABLE copy AS SELECT * FROM ${table}; DROP TABLE ${table}`);
  for (const { sql } of definitions) other.exec(sql.replace('STRICT', ''));
  other.exec(
    `INSERT INTO ${table} SELECT * FROM copy; UPDATE ${table} SET ${column} = ${value} WHERE key = '${A.key}'`,
  );

  await expectFailure(backend.load(A), 'STORE_DAMAGED', path, /is damaged/);
  // The query that failed has let go of its snapshot.
  other.exec(`UPDATE remuda_actors SET revision = 2 WHERE key = '${B.key}'`);
  expect(await backend.commit([writeOf(B, 2)])).toEqual([true]);
  expect(await backend.keys('cart', '', 10)).toEqual([A.key, B.key]);
  expect(await backend.lastEvents('cart', [A.key, B.key])).toEqual([0, 0]);
  expect((await backend.due({ type: 'cart', until: 2, limit: 10 })).map(({ key }) => key)).toContain(B.key);
});

test.each([
  ['file', (path) => path],
  ['folder', (path) => dirname(path)],
])('while its %s is away nothing is committed or created, and nothing is lost when it is back', async (_, select) => {
  const { path, backend } = await inUse();
  const away = tempFile('away');
  renameSync(select(path), away);
  await expectFailure(backend.commit([writeOf(A, 1)]), 'STORE_UNAVAILABLE', path, /deleted or replaced/);
  await expectFailure(backend.commit([writeOf(A, 1)]), 'STORE_UNAVAILABLE', path, /is missing/);
  expect(existsSync(path)).toBe(false);
  renameSync(away, select(path));
  expect(await backend.commit([writeOf(A, 1)])).toEqual([true]);
});

test.each(['-wal', '-shm'])('if the %s file is deleted, the commits that it held are saved', async (suffix) => {
  const { path, backend } = await inUse();
  // In a folder that has long been unchanged, the store does not look at the log for each call.
  utimesSync(dirname(path), 1, 1);
  await backend.commit([writeOf(A, 1)]);
  rmSync(path + suffix);
  await expectFailure(backend.commit([writeOf(A, 2)]), 'STORE_UNAVAILABLE', path, /deleted or replaced/);
  expect(await backend.commit([writeOf(A, 2)])).toEqual([true]);
  expect(connectTo(path).prepare('SELECT revision FROM remuda_actors').get().revision).toBe(3);
});

test("if the file is replaced, each store goes on with the new one, and the old one's log is not applied to it", async () => {
  const { path, backend: first } = await inUse();
  const second = await backendOn(path);
  const copy = tempFile('copy.db');
  await sqliteStore({ path }).backup(copy);
  await first.commit([writeOf(A, 1)]);
  renameSync(copy, path);
  await expectFailure(first.commit([writeOf(A, 2)]), 'STORE_UNAVAILABLE', path, /deleted or replaced/);
  expect(await first.commit([writeOf(A, 2), writeOf(B, 0)])).toEqual([false, true]);
  await expectFailure(second.load(A), 'STORE_UNAVAILABLE', path, /deleted or replaced/);
  expect([await revisionOf(second, A), await revisionOf(second, B)]).toEqual([1, 1]);
  expect(connectTo(path).prepare('PRAGMA integrity_check').get().integrity_check).toBe('ok');
});

/** Makes the next update of an actor spill into the log, and then take a good part of a second. */
function slowDownUpdates(path) {
  connectTo(path).exec(`
    CREATE TABLE ballast (bytes);
    CREATE TRIGGER slow AFTER UPDATE ON remuda_actors WHEN new.revision = 2 BEGIN
      INSERT INTO ballast VALUES (zeroblob(4000000));
      SELECT count(*) FROM (WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 15000000) SELECT i FROM n);
    END`);
}

test('a commit during which the file is deleted is not acknowledged', async () => {
  const { path, backend } = await inUse();
  slowDownUpdates(path);
  const committed = backend.commit([writeOf(A, 1)]);
  await expect.poll(() => statSync(`${path}-wal`).size, { interval: 1, timeout: 20_000 }).toBeGreaterThan(1e6);
  rmSync(path);
  await expectFailure(committed, 'STORE_UNAVAILABLE', path, /deleted or replaced/, true);
});

test('while the thread does not answer, calls fail instead of piling up', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { path, backend } = await inUse({ busyTimeout: 0, diskTimeout: 500 });
  slowDownUpdates(path);
  const committed = backend.commit([writeOf(A, 1)]);
  vi.advanceTimersByTime(550);
  await expectFailure(committed, 'STORE_UNAVAILABLE', path, /stopped answering/, true);
  await expectFailure(backend.commit([writeOf(B, 0)]), 'STORE_UNAVAILABLE', path, /stopped answering/);
  await expect.poll(() => revisionOf(backend, A), { timeout: 30_000 }).toBe(2);
  expect(await backend.load(B)).toBeUndefined();
});

test('if the thread dies, its calls fail, only a write may have committed, and the next call starts another', async () => {
  const started = once(process, 'worker');
  const { path, backend } = await inUse();
  const [worker] = await started;
  worker.terminate();
  await Promise.all([
    expectFailure(backend.commit([writeOf(A, 1)]), 'STORE_UNAVAILABLE', path, /lost its thread/, true),
    expectFailure(backend.commit([{ ...A, base: 1 }]), 'STORE_UNAVAILABLE', path, /lost its thread/),
    expectFailure(backend.load(A), 'STORE_UNAVAILABLE', path, /lost its thread/),
  ]);
  expect(await backend.commit([writeOf(A, 1)])).toEqual([true]);
});
