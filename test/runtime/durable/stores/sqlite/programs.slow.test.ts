import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tempFile } from '../../../../support/files.js';
import { A, backendOn, connectTo, revisionOf, sqliteScript } from '../../../../support/sqlite.js';
import { writeOf } from '../../../../support/store-contract.js';

test('four programs create one file at once and commit without pause, and the log stays small', async () => {
  const path = tempFile('app.db');
  // Together they write 160 MB to the log.
  const source = `
    import { once } from 'node:events';
    import { statSync } from 'node:fs';
    console.log('ready');
    await once(process.stdin.resume(), 'end');
    const backend = await openSqlite({ path, busyTimeout: 5000 });
    let largest = 0;
    for (let base = 0; base < 400; base++) {
      await backend.commit([write(String(process.pid), base, String(base % 10).repeat(100_000))]);
      largest = Math.max(largest, statSync(path + '-wal').size);
    }
    console.log(largest);`;
  const programs = Array.from({ length: 4 }, () => sqliteScript(path, source));
  await Promise.all(programs.map(({ printed }) => printed(/ready/)));
  for (const { child } of programs) child.stdin.end();
  for (const { exited } of programs) {
    const { code, stdout, stderr } = await exited;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(Number(stdout.replace('ready', ''))).toBeLessThan(40e6);
  }
  expect(connectTo(path).prepare('SELECT sum(revision) AS sum FROM remuda_actors').get().sum).toBe(1600);
});

test('a long reader holds up no commit, and the log shrinks again when it has gone', async () => {
  const path = tempFile('app.db');
  const backend = await backendOn(path);
  let base = 0;
  async function commitMegabytes(count) {
    for (const end = base + count; base < end; base++)
      await backend.commit([writeOf(A, base, { row: { state: String(base % 10).repeat(1e6) } })]);
    return statSync(`${path}-wal`).size;
  }
  const reader = connectTo(path);
  reader.exec('BEGIN; SELECT * FROM remuda_actors');
  expect(await commitMegabytes(20)).toBeGreaterThan(19e6);
  reader.exec('COMMIT');
  expect(await commitMegabytes(10)).toBeLessThan(9e6);
});

test('a pending commit keeps a program alive, an idle store does not, and nothing is printed', async () => {
  const path = tempFile('app.db');
  const source =
    "openSqlite({ path, busyTimeout: 0 }).then((backend) => backend.commit([write('1', 0)])).then(console.log);";
  expect(await sqliteScript(path, source).exited).toMatchObject({ code: 0, stdout: '[ true ]\n', stderr: '' });
});

test('a program that exits in the middle of a commit exits with its own code', async () => {
  const source = `
    const backend = await openSqlite({ path, busyTimeout: 0 });
    const commit = (round) => backend.commit(Array.from({ length: 1000 }, (_, key) => write(String(key), round)));
    const rounds = Array.from({ length: 50 }, (_, round) => commit(round));
    await Promise.race(rounds.slice(-20));
    process.exit(3);`;
  expect(await sqliteScript(tempFile('app.db'), source).exited).toMatchObject({ code: 3, stderr: '' });
});

test('what was acknowledged survives a kill', async () => {
  const path = tempFile('app.db');
  const source = `
    const backend = await openSqlite({ path, busyTimeout: 0 });
    for (let base = 0; base < 50; base++) await backend.commit([write(${JSON.stringify(A.key)}, base)]);
    process.kill(process.pid, 'SIGKILL');`;
  expect((await sqliteScript(path, source).exited).signal).toBe('SIGKILL');
  expect(await revisionOf(await backendOn(path), A)).toBe(50);
});

test('importing remuda/durable loads no driver', async () => {
  const source = `
    const isLoaded = () =>
      [...process.moduleLoadList, ...process.report.getReport().sharedObjects].some((name) => /Binding sqlite|sqlite.*node$/.test(name));
    console.log(isLoaded());
    (await import('./dist/runtime/durable/stores/sqlite/driver.js')).loadDriver();
    console.log(isLoaded());`;
  expect((await sqliteScript('', source).exited).stdout).toBe('false\ntrue\n');
});
