// Killing a program does not show whether it syncs, since the kernel keeps what was written. Its system calls do.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tempFile } from '../support/files.js';
import { script } from '../support/program.js';

test('the log is synced before the reply to a call that writes, and not at all for one that only reads', async () => {
  const [path, trace] = [tempFile('app.db'), tempFile('trace')];
  const source = `
    import { writeSync } from 'node:fs';
    import { durableActors, sqliteStore } from 'remuda/durable';
    const store = await sqliteStore({ path: ${JSON.stringify(path)} }).start();
    const calls = { add: (turn) => ++turn.state.count, get: (turn) => turn.state.count };
    const counters = await durableActors({ type: 'counter', store, initial: () => ({ count: 0 }), calls }).start();
    writeSync(1, '<started>');
    for (const name of ['add', 'add', 'get', 'add']) {
      await counters.of('a').call(name);
      writeSync(1, '<' + name + '>');
    }
    process.exit();`;
  const wrapper = ['strace', '-f', '-z', '-y', '-e', 'trace=write,pwrite64,fsync,fdatasync', '-o', trace];
  expect(await script(source, { wrapper }).exited).toMatchObject({ code: 0, stderr: '' });

  // With -z, a system call is printed only once it has returned.
  const stepOf = (line) =>
    /pwrite64\(.*-wal>/.test(line)
      ? 'write'
      : /sync\(.*-wal>/.test(line)
        ? 'sync'
        : (/"<(\w+)>"/.exec(line)?.[1] ?? []);
  const steps = readFileSync(trace, 'utf8').split('\n').flatMap(stepOf).join(' ');
  expect(steps).toMatch(/ started (write )+sync add (write )+sync add get (write )+sync add\b/);
});
