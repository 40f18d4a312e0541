import { actor, defer } from 'remuda';
import { expect, test, vi } from 'vitest';
import { fakeClock } from '../../support/clock.js';
import { takeLogs } from '../../support/logs.js';
import { gate, NORMAL, running, settled } from '../../support/processes.js';
import { script } from '../../support/program.js';

const scripted = (options = {}) =>
  actor({ init: (self) => self, calls: { run: (self, step) => step(self) }, ...options });

test('a call times out, its late reply is dropped, and the actor goes on', async () => {
  const pid = await running(scripted());
  const slow = gate();
  await expect(pid.callWith({ timeout: 1 }, 'run', () => slow)).rejects.toMatchObject({ code: 'CALL_TIMEOUT' });
  slow.open('late');
  expect(await pid.call('run', () => 'next')).toBe('next');
  await expect(pid.callWith({ timout: 1 }, 'run')).rejects.toThrow('unknown option "timout"');
});

test('calls to a dying actor reject at once, without waiting for its terminate', async () => {
  const cleanedUp = gate();
  const pid = await scripted({ terminate: () => cleanedUp }).start();
  const error = new Error('boom');
  const calls = [pid.call('run', () => Promise.reject(error)), pid.call('run', () => 'queued')];
  expect(await Promise.allSettled(calls)).toMatchObject(Array(2).fill({ reason: { code: 'EXITED', cause: error } }));
  await expect(pid.call('run', () => 'new')).rejects.toMatchObject({ code: 'EXITED', cause: error });
  expect(pid.alive).toBe(true);
  cleanedUp.open();
  expect(takeLogs()).toHaveLength(1);
});

test('a deferred reply leaves the actor free, and can answer several callers', async () => {
  const pid = await running(scripted());
  const [reply, refusal] = [defer(), defer()];
  const waiting = [pid.call('run', () => reply), pid.call('run', async () => reply)];
  const refused = pid.call('run', () => refusal).catch((error) => error);
  await pid.call('run', () => [reply.resolve('ready'), reply.resolve('ignored'), refusal.reject('no')]);
  expect(await Promise.all([...waiting, pid.call('run', () => reply), refused])).toEqual([
    'ready',
    'ready',
    'ready',
    'no',
  ]);
});

test('a deferred reply can be given in terminate, and one never given rejects when the actor ends', async () => {
  const last = defer();
  const pid = await scripted({ terminate: () => settled().then(() => last.resolve('bye')) }).start();
  const calls = Promise.allSettled([pid.call('run', () => last), pid.call('run', () => defer())]);
  await pid.stop();
  expect(await calls).toMatchObject([{ value: 'bye' }, { reason: { code: 'EXITED' } }]);
});

test('finish sends the reply, runs terminate with the reason, and handles nothing more', async () => {
  const ends = [];
  const pid = await scripted({ terminate: (_, reason) => ends.push(reason) }).start();
  const reason = { kind: 'shutdown', detail: 'done' };
  const calls = [pid.call('run', (self) => self.finish(reason) ?? 'last'), pid.call('run', () => 'never')];
  expect(await Promise.allSettled(calls)).toMatchObject([{ value: 'last' }, { reason: { reason } }]);
  expect([await pid.exited, ends]).toEqual([reason, [reason]]);
});

test('an actor that calls itself gets an error, and one that awaits its own stop does not hang', async () => {
  const pid = await scripted().start();
  const callSelf = () => pid.callWith({ timeout: Infinity }, 'run', () => {}).catch(({ code }) => code);
  expect(await pid.call('run', callSelf)).toBe('CALLING_SELF');
  await pid.call('run', () => pid.stop());
  expect(await pid.exited).toEqual(NORMAL);
});

test('with containment that holds after an await too, while a timer that it set earlier may call it', async () => {
  const { stdout } = await script(`
    containStrayErrors();
    const pid = await actor({ init: (self) => self, calls: { run: (self, step) => step(self) } }).start();
    const ping = () => pid.callWith({ timeout: Infinity }, 'run', () => 'pong').catch(({ code }) => code);
    console.log(await pid.call('run', (self) => self.sleep(1).then(ping)));
    let fromTimer;
    await pid.call('run', () => { fromTimer = new Promise((resolve) => setTimeout(() => resolve(ping()), 1)); });
    await pid.call('run', (self) => self.sleep(20));
    console.log(await fromTimer);`).exited;
  expect(stdout).toBe('CALLING_SELF\npong\n');
});

test('a call behind a request to stop rejects at once, however busy the actor is', async () => {
  const [pid, slow] = [await scripted().start(), gate()];
  pid.cast('run', () => slow);
  pid.stop();
  await expect(pid.call('run', () => {})).rejects.toMatchObject({ code: 'EXITED', reason: NORMAL });
  slow.open();
});

test('a deferred reply tells whether its caller still waits', async () => {
  const [pid, reply] = [await running(scripted()), defer()];
  fakeClock();
  const call = pid.callWith({ timeout: 200 }, 'run', () => reply).catch(({ code }) => code);
  const whileWaiting = await pid.call('run', () => reply.isAwaited);
  vi.advanceTimersByTime(200);
  expect([whileWaiting, await call, reply.isAwaited]).toEqual([true, 'CALL_TIMEOUT', false]);
});
