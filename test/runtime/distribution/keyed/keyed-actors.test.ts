import {
  actor,
  defer,
  isOverload,
  keyedActors,
  leaseToken,
  processTree,
  refuse,
  startApplication,
  stateMachine,
} from 'remuda';
import { clusterNode } from 'remuda/cluster';
import { describe, expect, test, vi } from 'vitest';
import { Call } from '../../../../runtime/actor/call.js';
import { fakeClock } from '../../../support/clock.js';
import { handleContract } from '../../../support/lifecycle-contract.js';
import { eventsOn, takeLogs } from '../../../support/logs.js';
import { gate, running, settled } from '../../../support/processes.js';

function lists(definition = {}, options = {}) {
  const list = actor({
    init: (self, key) => ({ self, key, items: [] }),
    calls: {
      add: ({ items }, item) => items.push(item),
      read: ({ key, items }) => ({ key, items }),
      pid: ({ self }) => self.pid,
      token: ({ self }) => leaseToken(self),
      run: (state, work) => work(state),
      crash: () => JSON.parse('{'),
    },
    ...definition,
  });
  return keyedActors({ type: 'list', actor: list, ...options });
}

const failureOf = (call) =>
  call.then(
    () => 'answered',
    ({ code }) => code,
  );

describe('the lifecycle', () => handleContract({ make: () => lists() }));

test('a key has one actor, which starts on demand with the key, and gets its requests in order', async () => {
  const all = await running(lists());
  all.of({ a: 1, b: 2 }).cast('add', 1);
  all.of({ b: 2, a: 1 }).call('add', 2);
  all.of({ a: 1, b: 2 }).cast('add', 3);
  expect(await all.of({ a: 1, b: 2 }).call('read')).toEqual({ key: { a: 1, b: 2 }, items: [1, 2, 3] });
  expect([await all.of('other').call('read'), all.localKeys().length]).toEqual([{ key: 'other', items: [] }, 2]);
});

test('bad options, keys and names get clear errors, and start nothing', async () => {
  expect(() => lists({}, { type: 'a b' })).toThrow('option "type"');
  expect(() => lists({}, { actor: {} })).toThrow('expected an actor or a state machine');
  expect(() => lists({}, { node: {} })).toThrow('expected clusterNode');
  await expect(lists({}, { node: clusterNode() }).start()).rejects.toThrow('put the node before them');
  await expect(lists().of(1).call('read')).rejects.toMatchObject({ code: 'NOT_DELIVERED', message: /not running/ });
  const all = await running(lists());
  expect(() => all.of(undefined)).toThrow('A key is a string');
  expect(() => all.of('k'.repeat(1024))).toThrow('at most 1024 characters');
  expect(() => all.of(1).cast('toString')).toThrow('no call or cast named "toString"');
  expect([await failureOf(all.of(1).call('nope')), all.localKeys()]).toEqual(['UNKNOWN_CALL', []]);
  await expect(lists().start()).rejects.toMatchObject({ code: 'NAME_TAKEN' });
});

test("another node's call that times out on this one says whether it had begun", async () => {
  const all = await running(lists());
  const shard = (await all.of('k').call('pid')).parent;
  const released = gate();
  fakeClock();
  const failures = [1, 2].map(() => failureOf(shard.submit(new Call(shard, 'run', ['k', () => released], 100))));
  await settled();
  await vi.advanceTimersByTimeAsync(100);
  released.open();
  expect(await Promise.all(failures)).toEqual(['OUTCOME_UNKNOWN', 'NOT_DELIVERED']);
});

test('a refusal reaches the caller as it is', async () => {
  const [all, error] = [await running(lists()), new RangeError('no')];
  await expect(all.of(1).call('run', () => refuse(error))).rejects.toBe(error);
});

test.each([
  ['a synchronous', () => {}],
  ['an async', async () => {}],
])('with %s terminate, a crash fails its own call, and the next actor gets those behind it', async (_, terminate) => {
  const ref = (await running(lists({ terminate }))).of('k');
  await ref.call('add', 'lost');
  const crash = ref.call('crash').catch((error) => error);
  ref.cast('add', 1);
  ref.call('add', 2);
  expect(await crash).toMatchObject({ code: 'OUTCOME_UNKNOWN', cause: { name: 'SyntaxError' } });
  ref.cast('add', 3);
  expect([(await ref.call('read')).items, takeLogs()]).toMatchObject([[1, 2, 3], [{ key: 'k', call: 'crash' }]]);
});

test('a key that keeps crashing harms no other, and its backlog is not requeued without end', async () => {
  const all = await running(lists());
  const others = Array.from({ length: 600 }, (_, key) => all.of(key));
  await Promise.all(others.map((ref) => ref.call('add', 1)));
  for (let round = 0; round < 20; round++) {
    const codes = await Promise.all(Array.from({ length: 5 }, () => failureOf(all.of('bad').call('crash'))));
    expect(codes).toEqual([...Array(3).fill('OUTCOME_UNKNOWN'), ...Array(2).fill('NOT_DELIVERED')]);
  }
  expect(new Set(await Promise.all(others.map((ref) => ref.call('add', 2))))).toEqual(new Set([2]));
  expect([await all.of('bad').call('add', 1), takeLogs().length]).toEqual([1, 60]);
});

test('a failed init is reported once, and its requests are not delivered', async () => {
  const dropped = eventsOn('keyed:dropped');
  const ref = (await running(lists({ init: () => Promise.reject(new Error('no row')) }))).of('k');
  ref.cast('add', 1);
  await expect(ref.call('read')).rejects.toMatchObject({ code: 'NOT_DELIVERED', cause: { message: 'no row' } });
  expect([dropped, takeLogs()]).toMatchObject([
    [{ type: 'list', error: { code: 'NOT_DELIVERED' } }],
    [{ level: 'error', key: 'k' }, { level: 'warn' }],
  ]);
});

test('a call that expires in the mailbox is dropped, and one that had begun is not known to be', async () => {
  fakeClock();
  const [ref, open] = [(await running(lists())).of('k'), gate()];
  const begun = ref.callWith({ timeout: 50 }, 'run', () => open).catch((error) => error);
  const queued = ref.callWith({ timeout: 50 }, 'add', 1).catch((error) => error);
  await settled();
  vi.advanceTimersByTime(50);
  const errors = await Promise.all([begun, queued]);
  expect(errors.map((error) => [error.code, isOverload(error)])).toEqual([
    ['OUTCOME_UNKNOWN', false],
    ['NOT_DELIVERED', true],
  ]);
  open.open();
  expect((await ref.call('read')).items).toEqual([]);
});

test('a call that expires while the event loop is busy is dropped too', async () => {
  const ref = (await running(lists())).of('k');
  await ref.call('read');
  ref.cast('run', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10));
  expect(await failureOf(ref.callWith({ timeout: 1 }, 'add', 1))).toBe('NOT_DELIVERED');
  expect((await ref.call('read')).items).toEqual([]);
});

test('an idle actor stops, unless a caller is waiting for it or it has an idleTimeout of its own', async () => {
  fakeClock();
  const all = await running(lists({}, { idleTimeout: 1000 }));
  const patient = await running(lists({ idleTimeout: 1e9 }, { type: 'patient' }));
  const reply = defer();
  const waiting = all.of('awaited').callWith({ timeout: Infinity }, 'run', () => reply);
  await Promise.all([all.of('idle').call('read'), patient.of(1).call('read')]);
  const keysAfter = async (ms) => {
    await all.of('used').call('read');
    await vi.advanceTimersByTimeAsync(ms);
    await settled();
    return all.localKeys().sort();
  };
  expect([await keysAfter(999), await keysAfter(500)]).toEqual([
    ['awaited', 'idle', 'used'],
    ['awaited', 'used'],
  ]);
  reply.resolve();
  await waiting;
  expect([await keysAfter(400_000), patient.localKeys()]).toEqual([[], [1]]);
});

test('a request waits for an actor that is stopping, so that the key never has two', async () => {
  const open = gate();
  const ref = (await running(lists({ terminate: () => open }))).of('k');
  const first = await ref.call('pid');
  first.stop();
  const second = ref.call('run', ({ self }) => [self.pid === first, first.alive]);
  await settled();
  open.open();
  expect(await second).toEqual([false, false]);
});

test('a stop lets the actors finish their work, what they send each other included', async () => {
  const ended = [];
  const all = await lists({ terminate: ({ key, items }) => ended.push([key, items]) }).start();
  const relay = (key) => async () => {
    await settled();
    all.of(key + 1).cast(...(key < 3 ? ['run', relay(key + 1)] : ['add', 'last']));
  };
  all.of(0).cast('run', relay(0));
  await all.stop();
  expect(ended.sort().at(-1)).toEqual([4, ['last']]);
});

test('an actor that calls its own key is told so at once', async () => {
  const all = await running(lists());
  expect(await all.of(1).call('run', () => failureOf(all.of(1).call('read')))).toBe('CALLING_SELF');
});

test('maxWaiting, maxActors and a full mailbox turn requests away as overload', async () => {
  const all = await running(
    lists({ mailbox: { capacity: 1, overflow: 'drop_newest' } }, { maxActors: 2, maxWaiting: 2 }),
  );
  const overloadOf = (call) =>
    call.then(
      () => 'answered',
      (error) => isOverload(error) && error.message,
    );
  const first = [1, 2, 3].map((key) => overloadOf(all.of(key).call('read')));
  expect(() => all.of(3).cast('read')).toThrow('maxWaiting');
  expect(await Promise.all(first)).toEqual(['answered', 'answered', expect.stringContaining('maxWaiting')]);
  expect(await overloadOf(all.of(3).call('read'))).toContain('maxActors');
  all.of(1).cast('read');
  expect([await overloadOf(all.of(1).call('read')), takeLogs().length]).toEqual([
    expect.stringContaining('capacity'),
    1,
  ]);
});

test('the actors end with their node, even if they trap exits, and start again with it under a higher token', async () => {
  const node = await running(clusterNode());
  const ref = (await running(lists({}, { node }))).of('k');
  const [pid, token] = [await ref.call('pid'), await ref.call('token')];
  await ref.call('run', ({ self }) => Object.assign(self, { trapExits: true }) && 1);
  node.pid.kill();
  const next = ref.call('token');
  expect(pid.reason).toEqual({ kind: 'killed' });
  await node.start();
  expect(await next).toBeGreaterThan(token);
});

test('the process tree shows the shard and the key', async () => {
  const all = await running(lists());
  await all.of('user-7').call('read');
  expect(JSON.stringify(processTree(all.pid))).toMatch(/"shards":1.*"shard":\d+.*"key":"user-7"/);
});

test('a state machine can be keyed', async () => {
  const door = stateMachine({
    init: (_machine, key) => ({ state: 'shut', data: key }),
    states: { shut: { calls: { name: ({ data }) => data } } },
  });
  expect(await (await running(keyedActors({ type: 'door', actor: door }))).of('front').call('name')).toBe('front');
});

test('a state machine is not idle while it waits for a timeout', async () => {
  fakeClock();
  const closed = [];
  const lot = stateMachine({
    init: (_machine, key) => ({ state: 'open', data: key }),
    states: { open: { enter: (machine) => machine.stateTimeout(9000, 'close') } },
    calls: { ping() {} },
    internal: { close: ({ data }) => void closed.push(data) },
  });
  const lots = await running(keyedActors({ type: 'lot', actor: lot, idleTimeout: 1000 }));
  await lots.of(7).call('ping');
  await vi.advanceTimersByTimeAsync(10_000);
  await settled();
  expect([closed, lots.localKeys()]).toEqual([[7], []]);
});

test('init can refuse its key, which is no crash', async () => {
  const error = new RangeError('no such list');
  const all = await running(lists({ init: () => Promise.reject(refuse(error)) }));
  await expect(all.of(1).call('read')).rejects.toBe(error);
});

test('an application stops its keyed actors only when they have done what they ask of each other', async () => {
  const [callers, callees] = [lists(), lists({}, { type: 'callee' })];
  const app = await startApplication({ children: [callers, callees], exit: false, containStrayErrors: false });
  const call = callers.of(1).call('run', () => settled().then(() => callees.of(1).call('add', 1)));
  await app.stop();
  expect(await call).toBe(1);
  await expect(callees.of(1).call('read')).rejects.toThrow('list it before those that use it');
});
