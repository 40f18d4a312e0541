import { expect, test } from 'vitest';
import { script } from '../support/program.js';

test('a program whose standard error has no reader loses its logs, and carries on', async () => {
  const program = script(`
    containStrayErrors();
    await new Promise((resolve) => process.once('SIGUSR2', resolve) && setInterval(() => {}, 1000) && console.log('ready'));
    for (let n = 0; n < 5; n++) {
      await spawn(() => { throw new Error('crash'); }).exited;
      await new Promise(setImmediate);
    }
    console.log('done');
    process.exit(0);`);
  await program.printed(/ready/);
  await new Promise((resolve) => program.child.stderr.destroy().once('close', resolve));
  program.child.kill('SIGUSR2');
  expect(await program.exited).toMatchObject({ code: 0, stdout: 'ready\ndone\n' });
});

test('a logger that always fails in a callback ends the program, and is not called for ever', async () => {
  const { code, stdout, stderr } = await script(`
    containStrayErrors();
    const fail = () => console.log('logged') ?? setImmediate(() => { throw new Error('the logger failed'); });
    setLogger({ info: fail, warn: fail, error: fail });
    spawn(() => { throw new Error('crash'); });`).exited;
  expect([code, stdout, stderr]).toEqual([1, 'logged\nlogged\n', expect.stringContaining('the logger failed')]);
});
