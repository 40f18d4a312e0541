import fc from 'fast-check';
import { actor, getState, processInfo, replaceState, resume, supervisor, suspend } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, puppet, running, settled } from '../../support/processes.js';

const log = actor({
  init: () => [],
  calls: { length: (entries) => entries.length },
  casts: { wait: (_, promise) => promise },
  info: (entries, message) => entries.push(message),
  mailbox: { capacity: 1000, overflow: 'wait' },
});

test('getState sees the messages before it, and replaceState changes what later ones see', async () => {
  const pid = await running(log);
  pid.send(1);
  expect(await getState(pid)).toEqual([1]);
  replaceState(pid, (entries) => [0, ...entries]);
  pid.send(2);
  expect(await getState(pid)).toEqual([0, 1, 2]);
});

test.each([() => JSON.parse('{'), () => {}, async () => []])(
  'a bad replacement rejects, and the state stays: %#',
  async (replace) => {
    const pid = await running(log);
    pid.send(1);
    await expect(replaceState(pid, replace)).rejects.toThrow();
    expect(await getState(pid)).toEqual([1]);
  },
);

test('whatever is suspended and resumed, messages are handled in order, and only while the actor runs', async () => {
  const steps = fc.array(fc.constantFrom('send', 'suspend', 'resume', 'look', 'settle'), { maxLength: 20 });
  await fc.assert(
    fc.asyncProperty(steps, async (all) => {
      const [pid, looks] = [await log.start(), []];
      let [sent, handled, isSuspended] = [0, 0, false];
      for (const step of all) {
        if (step === 'send') pid.send(sent++);
        if (step === 'suspend') suspend(pid);
        if (step === 'resume') resume(pid);
        if (step === 'suspend' || step === 'resume') isSuspended = step === 'suspend';
        if (!isSuspended) handled = sent;
        const expected = handled;
        if (step === 'look') looks.push(replaceState(pid, (state) => expect(state).toHaveLength(expected) && state));
        if (step === 'settle') await settled();
      }
      const state = await getState(pid);
      await Promise.all([...looks, pid.stop()]);
      expect(state).toEqual(Array.from({ length: sent }, (_, n) => n));
    }),
  );
});

test('a suspended actor shows that it is, answers no call, and is stopped in order by its supervisor', async () => {
  const tree = await running(supervisor({ children: [log] }));
  const [{ pid }] = await tree.children();
  await suspend(pid);
  const length = pid.call('length');
  await settled();
  expect(processInfo(pid)).toMatchObject({ mailboxLength: 1, details: { suspended: true } });
  await tree.stop();
  expect([await length, await pid.exited]).toEqual([0, { kind: 'shutdown' }]);
});

test.each([
  ['normal', (self) => self.finish()],
  ['error', (self) => self.crash(new Error('stray'))],
])('a suspended actor can still end by its own code, as %s', async (kind, end) => {
  const terminated = gate();
  const pid = await actor({ init: (self) => self, terminate: (_, reason) => terminated.open(reason.kind) }).start();
  await suspend(pid);
  end(await getState(pid));
  expect(await terminated).toBe(kind);
  takeLogs();
});

test('a request that has timed out has no effect', async () => {
  const [pid, busy] = [await running(log), gate()];
  pid.cast('wait', busy);
  await expect(suspend(pid, { timeout: 1 })).rejects.toMatchObject({ code: 'CALL_TIMEOUT' });
  busy.open();
  expect(await pid.call('length')).toBe(0);
});

test('what has no state, or has ended, gets a clear error', async () => {
  const ended = await log.start();
  await ended.stop();
  await expect(getState((await puppet()).pid)).rejects.toThrow('takes an actor');
  await expect(getState((await running(supervisor({ children: [] }))).pid)).rejects.toThrow('no state');
  await expect(getState(ended)).rejects.toMatchObject({ code: 'EXITED' });
});
