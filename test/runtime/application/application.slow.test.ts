import { expect, test } from 'vitest';
import { script } from '../../support/program.js';

test.each(['SIGTERM', 'SIGINT'])(
  '%s stops the tree and exits 0, and a second one runs no hook again',
  async (signal) => {
    const program = script(`
    const slow = actor({ init() {}, async terminate() {
      console.log('terminate');
      await new Promise((resolve) => process.once('${signal}', resolve) && console.log('again'));
    } });
    setInterval(() => {}, 1000);
    await startApplication({
      children: [slow],
      beforeStop: () => console.log('before'),
      afterStop: (report) => console.log('after', report.signal),
    });
    console.log('up');`);
    await program.printed(/up/);
    program.child.kill(signal);
    await program.printed(/again/);
    program.child.kill(signal);
    expect(await program.exited).toMatchObject({
      code: 0,
      stdout: `up\nbefore\nterminate\nagain\nafter ${signal}\n`,
      stderr: '',
    });
  },
);

test('a signal during the start lets the start finish, then stops', async () => {
  const program = script(`
    const slow = actor({
      init: () => new Promise((resolve) => process.once('SIGTERM', resolve) && console.log('starting')),
      terminate: () => console.log('terminate'),
    });
    await startApplication({ children: [slow] });`);
  await program.printed(/starting/);
  program.child.kill('SIGTERM');
  expect(await program.exited).toMatchObject({ code: 0, stdout: 'starting\nterminate\n' });
});

test('an application whose root gives up exits 1', async () => {
  const { code, stdout, stderr } = await script(`
    const failing = worker({ run: async (self) => { await self.sleep(1); throw new Error('boom'); } });
    const app = await startApplication({ children: [failing], maxRestarts: 1 });
    console.log((await app.stopped).reason.detail);`).exited;
  expect([code, stdout]).toEqual([1, 'max_restarts\n']);
  expect(stderr).toContain('gave up');
});
