import { actor, ExitError } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { gate, KILLED, NORMAL, puppet, running, settled } from '../../support/processes.js';

const recorder = actor({
  label: 'recorder',
  init: (self, log = []) => ({ log, self }),
  calls: {
    add: (_, a, b) => a + b,
    log: (state) => state.log,
    run: (state, step) => step(state.self),
  },
  casts: { note: (state, note) => state.log.push(note) },
  info: (state, message) => state.log.push(message),
  terminate: (state, reason) => state.log.push(['terminate', reason]),
});

test('calls, casts and messages are handled in the order sent', async () => {
  const pid = await running(recorder);
  pid.cast('note', 1);
  pid.send(2);
  pid.cast('note', 3);
  expect(await pid.call('log')).toEqual([1, 2, 3]);
  expect(await pid.call('add', 2, 3)).toBe(5);
});

test('the next message waits for an async callback', async () => {
  const log = [];
  const pid = await running(recorder, log);
  const slow = gate();
  const reply = pid.call('run', () => slow);
  pid.send('next');
  await settled();
  expect(log).toEqual([]);
  slow.open('done');
  expect(await reply).toBe('done');
  expect(await pid.call('log')).toEqual(['next']);
});

test('start waits for an async init, and rejects with its error without logging', async () => {
  const kind = actor({ init: (_, make) => make(), calls: { get: (state) => state }, terminate: () => expect.fail() });
  const pid = await kind.start(async () => 42);
  expect(await pid.call('get')).toBe(42);
  pid.kill();
  await expect(kind.start(() => Promise.reject(new Error('no database')))).rejects.toThrow('no database');
});

test('stop handles what was sent before it, then runs terminate', async () => {
  const log = [];
  const pid = await recorder.start(log);
  pid.send('before');
  const stopped = pid.stop();
  pid.send('after');
  expect(await stopped).toEqual(NORMAL);
  expect(log).toEqual(['before', ['terminate', NORMAL]]);
});

test('a call that throws crashes the actor: one report, terminate once, and every waiting caller rejected', async () => {
  const log = [];
  const pid = await recorder.start(log);
  const error = new Error('boom');
  const calls = await Promise.allSettled([pid.call('run', () => Promise.reject(error)), pid.call('log')]);
  expect(calls.map(({ reason }) => [reason instanceof ExitError, reason.cause])).toEqual(Array(2).fill([true, error]));
  expect(log).toEqual([['terminate', { kind: 'error', error }]]);
  expect(takeLogs()).toMatchObject([{ process: String(pid), err: error }]);
  await expect(pid.call('log')).rejects.toMatchObject({ code: 'EXITED', reason: { kind: 'noproc' } });
});

test('a kill skips terminate', async () => {
  const log = [];
  const pid = await recorder.start(log);
  pid.kill();
  await settled();
  expect([log, await pid.exited]).toEqual([[], KILLED]);
});

test('a terminate that throws is the reason for the exit', async () => {
  const error = new Error('in terminate');
  const pid = await actor({ init() {}, terminate: () => Promise.reject(error) }).start();
  expect(await pid.stop()).toEqual({ kind: 'error', error });
  expect(takeLogs()).toHaveLength(1);
});

test('an actor that traps exits gets EXIT and DOWN in info', async () => {
  const [pid, other] = [await running(recorder), await puppet()];
  await pid.call('run', (self) => {
    self.trapExits = true;
    self.link(other.pid);
    self.monitor(other.pid);
  });
  other.pid.kill();
  expect((await pid.call('log')).map(({ type }) => type)).toEqual(['DOWN', 'EXIT']);
});

test.each(['missing', 'constructor', '__proto__'])('the unknown call "%s" fails the sender alone', async (name) => {
  const pid = await running(recorder);
  await expect(pid.call(name)).rejects.toMatchObject({ code: 'UNKNOWN_CALL' });
  expect(() => pid.cast(name)).toThrow(name);
  expect(await pid.call('add', 1, 1)).toBe(2);
});

test('a message to an actor with no info is logged, not lost in silence', async () => {
  const pid = await actor({ init() {} }).start();
  pid.send('stray');
  await pid.stop();
  expect(takeLogs()).toMatchObject([{ level: 'warn', message: 'stray' }]);
});

test('a name passes calls and casts to its holder, and says when there is none', async () => {
  const named = recorder.named('the recorder');
  await expect(named.call('log')).rejects.toMatchObject({ code: 'NOPROC' });
  await running(recorder.child({ name: named, args: [['first']] }));
  named.cast('note', 'second');
  expect(await named.call('log')).toEqual(['first', 'second']);
});

test('a mistyped callback fails the start by name', async () => {
  await expect(actor({ init() {}, terminated() {} }).start()).rejects.toThrow('unknown option "terminated"');
});
