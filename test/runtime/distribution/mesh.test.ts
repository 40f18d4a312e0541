import fc from 'fast-check';
import { group, name, supervisor, worker } from 'remuda';
import { clusterNode } from 'remuda/cluster';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { NodeHandle, nodeShape } from '../../../runtime/distribution/handle.js';
import { fakeClock } from '../../support/clock.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { mailOf, puppet, running, settled } from '../../support/processes.js';

const inbox = name('inbox');
const theirs = (id) => ({ $: 'pid', v: ['b@1', id, 'theirs', false] });

/**
 * A real node, and a peer `b` that sends only what the test has it send. Unless it `resends`, the peer speaks exactly as
 * version 0.1.0 does.
 */
async function scripted(options = {}, { isLossy = false, resends = undefined } = {}) {
  const sent = [];
  const port = {};
  const open = async (address, sink) => {
    Object.assign(port, { address, sink });
    return {
      maxPacket: 1e6,
      send: (packet) => sent.push(JSON.parse(packet)),
      isLossy,
      close: async (departure) => departure,
    };
  };
  const settings = z.object(nodeShape).parse({ expose: [inbox], heartbeat: 1e6, timeout: Infinity, ...options });
  const node = await running(new NodeHandle({ ...settings, name: 'a' }, open));
  let seq = 0;
  const say = (orders, fields = {}) =>
    port.sink.receive(
      JSON.stringify({
        v: 1,
        type: 'orders',
        from: 'b@1',
        epoch: 1,
        toEpoch: 0,
        seq: seq++,
        got: 0,
        resends,
        orders,
        ...fields,
      }),
    );
  const self = await puppet();
  node.watch(self.pid);
  say([{ op: 'named', key: 'inbox', pid: theirs(1) }, { op: 'hello' }]);
  await self.receive();
  return { node, self, say, sent, port, remote: inbox.pid };
}

const lossOf = async (self) => [(await self.receive()).cause, takeLogs().at(-1).text];

test.each([false, true])(
  'a gap that cannot be filled loses the node at once, delivers nothing from beyond it, and tells the sender (lossy: %s)',
  async (isLossy) => {
    const { self, say, sent, remote } = await scripted({}, { isLossy });
    remote.send(self.pid);
    say([{ op: 'send', to: self.pid.id, message: 'late' }], { seq: 2 });
    expect([await lossOf(self), await remote.exited, await mailOf(self)]).toEqual([
      ['gap', 'The node b is lost (gap)'],
      { kind: 'noconnection' },
      [],
    ]);
    expect(sent.at(-1)).toMatchObject({ type: 'reset', epoch: 1 });
  },
);

test('a peer that has reopened gets new pids, and a packet of its old channel is refused', async () => {
  const { self, say, remote } = await scripted();
  say([{ op: 'named', key: 'inbox', pid: theirs(1) }, { op: 'hello' }], { epoch: 2, seq: 0 });
  say([{ op: 'bye' }], { epoch: 1, seq: 1 });
  expect([(await lossOf(self))[0], (await self.receive()).type, remote.alive, inbox.pid.alive]).toEqual([
    'reset',
    'nodeup',
    false,
    true,
  ]);
});

test('a process that was never exposed or sent cannot be reached by its id', async () => {
  const { self, say, sent } = await scripted();
  const to = self.pid.id;
  say([
    { op: 'send', to, message: 1 },
    { op: 'kill', to },
    { op: 'exit', to, from: theirs(1), reason: { kind: 'killed' } },
    { op: 'watch', to },
  ]);
  say([
    { op: 'named', key: 'private', pid: theirs(2) },
    { op: 'join', group: '"private"', key: 'private', pid: theirs(2) },
  ]);
  await settled();
  expect([self.pid.alive, await mailOf(self), name('private').pid, group('private').size]).toEqual([
    true,
    [],
    undefined,
    0,
  ]);
  expect(sent.at(-1).orders.at(-1)).toEqual({ op: 'down', id: to, reason: { kind: 'noproc' } });
});

test('accept guards a pid that has travelled', async () => {
  const { node, self, say, remote } = await scripted();
  const refusals = eventsOn('node:refused');
  node.accept(self.pid, { message: z.string().trim() });
  remote.send(self.pid);
  say([1, ' text '].map((message) => ({ op: 'send', to: self.pid.id, message })));
  expect([await mailOf(self), refusals, takeLogs().length]).toMatchObject([
    ['text'],
    [{ node: 'b', fault: expect.stringContaining('expected string') }],
    1,
  ]);
});

test('another version, and what is no packet, are refused and harm nothing', async () => {
  const { node, say, port } = await scripted();
  const refusals = eventsOn('node:refused');
  say([{ op: 'bye' }], { v: 2 });
  for (const text of ['', 'null', '{"v":1}']) port.sink.receive(text);
  expect([node.peers(), refusals.length, takeLogs()]).toMatchObject([
    ['b'],
    4,
    [{ fault: expect.stringContaining('was sent 2') }],
  ]);
});

test('any order at all is obeyed, or loses its sender, and never throws', async () => {
  const { node, self, say, remote } = await scripted();
  remote.send(self.pid);
  const value = fc.oneof(
    fc.jsonValue(),
    fc.nat(3).map(theirs),
    fc.record({ $: fc.constantFrom('pid', 'map', 'error', 'bigint'), v: fc.jsonValue() }),
  );
  const op = fc.constantFrom(
    ...'named join leave broadcast send cast call reply reject exited watch down link unlink other'.split(' '),
  );
  const fields = Object.fromEntries(
    'key pid group id message name args call timeout reason from'.split(' ').map((field) => [field, value]),
  );
  let epoch = 1;
  fc.assert(
    fc.property(fc.record({ op, to: fc.constant(self.pid.id), ...fields }), (order) => {
      say([{ op: 'hello' }, order], { epoch: ++epoch, seq: 0 });
    }),
  );
  const causes = new Set(takeLogs().map(({ cause }) => cause));
  expect([node.pid.alive, causes.has('malformed')]).toEqual([true, true]);
});

test('a peer that confirms nothing first makes senders wait, and is lost before memory is', async () => {
  const { self, remote, sent } = await scripted();
  const waits = [];
  while (remote.alive && waits.length < 1000) {
    waits.push(remote.send('x'.repeat(900_000)));
    sent.length = 0;
  }
  expect([waits[0], waits[3] instanceof Promise, waits.length < 100, (await lossOf(self))[0]]).toEqual([
    undefined,
    true,
    true,
    'overrun',
  ]);
  await Promise.all(waits);
});

const RESENDING = { isLossy: true, resends: true };
const tell = (port, fields) => port.sink.receive(JSON.stringify({ v: 1, from: 'b@1', ...fields }));

test('a node of version 0.1.0 gets only packets that it knows, each once, and is not waited for at a stop', async () => {
  const { node, sent, port, remote } = await scripted({}, { isLossy: true });
  remote.send(1);
  await settled();
  port.sink.reconnected();
  await node.stop();
  const numbers = sent.flatMap(({ seq }) => seq ?? []);
  expect([new Set(sent.map(({ type }) => type)), numbers]).toEqual([
    new Set(['beacon', 'orders']),
    [...numbers.keys()],
  ]);
  expect([sent.at(-1).orders, sent.some((packet) => 'resends' in packet)]).toEqual([[{ op: 'bye' }], false]);
});

test('a peer that can resend is asked to fill a gap, and its signals arrive once and in order', async () => {
  const { self, say, sent, remote } = await scripted({}, RESENDING);
  remote.send(self.pid);
  for (const seq of [2, 1, 1, 2]) say([{ op: 'send', to: self.pid.id, message: seq }], { seq });
  expect([await mailOf(self), remote.alive]).toEqual([[1, 2], true]);
  expect(sent.filter(({ type }) => type === 'resend')).toMatchObject([{ epoch: 1, toEpoch: 1 }]);
  say([{ op: 'bye' }], { seq: 3 });
});

test('a gap that is never filled loses the peer, though its later packets keep arriving', async () => {
  const { self, say } = await scripted({ heartbeat: 5, timeout: 20 }, RESENDING);
  let seq = 2;
  say([], { seq });
  const timer = setInterval(() => say([], { seq: ++seq }), 1);
  const [cause] = await lossOf(self).finally(() => clearInterval(timer));
  expect(cause).toBe('gap');
});

test.each([
  [0, 4],
  [1, 5],
  [3, 5],
])('after %i interruptions of the carrier, a silent peer lasts %i heartbeats', async (count, beats) => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { port, remote } = await scripted({ heartbeat: 10, timeout: 40 }, RESENDING);
  for (let beat = 0; beat < beats; beat++) {
    if (beat < count) port.sink.disconnected();
    vi.advanceTimersByTime(10);
  }
  const wasAlive = remote.alive;
  vi.advanceTimersByTime(10);
  expect([wasAlive, remote.alive, takeLogs()]).toMatchObject([true, false, [{ cause: 'timeout' }]]);
});

test('a peer that acknowledges more than it was sent is lost', async () => {
  const { self, say } = await scripted();
  say([], { got: 1e12 });
  expect((await lossOf(self))[0]).toBe('malformed');
});

test.each([
  ['has read them', { type: 'reset', epoch: 1 }],
  ['stops too', { type: 'orders', epoch: 1, toEpoch: 1, seq: 1, got: 0, orders: [{ op: 'bye' }] }],
])('a stopping node sends its last packets again, until its peer %s', async (_how, answer) => {
  const { node, sent, port, remote } = await scripted({}, RESENDING);
  const { pid } = node;
  remote.send('last');
  const stopping = node.stop();
  await remote.exited;
  sent.length = 0;
  tell(port, { type: 'resend', epoch: 1, toEpoch: 1, got: 0 });
  await settled();
  expect([ordersIn(sent).map(({ op }) => op), pid.alive]).toEqual([['hello', 'send', 'bye'], true]);
  tell(port, answer);
  await settled();
  expect(pid.alive).toBe(false);
  await stopping;
});

test('a peer that never answers does not make a stop outlast its shutdown time', async () => {
  const { node } = await scripted({ shutdown: 100 }, RESENDING);
  const { pid } = node;
  fakeClock();
  await Promise.all([node.stop(), vi.advanceTimersByTimeAsync(100)]);
  expect((await pid.exited).kind).not.toBe('killed');
});

const eventsOf = async (self) => (await mailOf(self)).map(({ type, cause }) => cause ?? type);

test('a restarted node is down before it is up, and its name leads to the new run at once', async () => {
  const { node, self, say, remote } = await scripted();
  const pid = { $: 'pid', v: ['b@2', 1, 'theirs', false] };
  say([{ op: 'named', key: 'inbox', pid }, { op: 'hello' }], { from: 'b@2', seq: 0 });
  expect([await eventsOf(self), remote.alive, inbox.pid.alive, node.peers()]).toEqual([
    ['gone', 'nodeup'],
    false,
    true,
    ['b'],
  ]);
  expect(takeLogs()).toMatchObject([{ level: 'warn' }]);
});

test('two live nodes with one name are reported, stop replacing each other, and are down when both are', async () => {
  const { node, self, say } = await scripted();
  say([{ op: 'hello' }], { from: 'b@2', seq: 0 });
  say([{ op: 'hello' }], { epoch: 2, seq: 0 });
  expect(takeLogs().at(-1)).toMatchObject({ level: 'error', node: 'b', err: { code: 'NAME_TAKEN' } });
  say([{ op: 'bye' }], { from: 'b@2', seq: 1 });
  expect([await eventsOf(self), node.peers()]).toEqual([['gone', 'nodeup'], ['b']]);
  say([{ op: 'bye' }], { epoch: 2, seq: 1 });
  expect([await eventsOf(self), node.peers()]).toEqual([['left'], []]);
});

test('a node that meets another with its own name reports it', async () => {
  const { say } = await scripted();
  say([{ op: 'hello' }], { from: 'a@2', seq: 0 });
  expect(takeLogs()).toMatchObject([{ level: 'error', text: expect.stringContaining('Two live nodes are named a') }]);
});

test('a silent peer is lost', async () => {
  const { self } = await scripted({ heartbeat: 5, timeout: 20 });
  expect((await lossOf(self))[0]).toBe('timeout');
});

test('a program is one node, whose singletons need it first, and which alone already refuses what could not travel', async () => {
  const audience = group('audience');
  const node = clusterNode({ expose: [audience] });
  const only = node.singleton(worker({ id: 'only', run: (self) => self.sleep(Infinity) }));
  await expect(supervisor({ children: [only] }).start()).rejects.toThrow('put the node before it');
  await running(supervisor({ children: [node, only] }));
  await expect(clusterNode().start()).rejects.toMatchObject({ code: 'ALREADY_STARTED' });
  expect(() => audience.broadcast(() => {})).toThrow('a function');
  await expect(node.resolve(inbox, { timeout: 0 })).rejects.toThrow('add it to expose');
});

const room = group('room');
const joining = (id, fields) => ({ op: 'join', group: '"room"', key: 'room', pid: theirs(id), ...fields });
const ordersIn = (sent) => sent.flatMap(({ orders = [] }) => orders);

test('a member whose metadata is refused gets broadcasts, and has an entry once it sends valid metadata', async () => {
  const { node, self, say, sent } = await scripted({ expose: [{ group: room, meta: z.string().trim() }] });
  const refusals = eventsOn('node:refused');
  room.watchEntries(self.pid);
  say([joining(2), joining(3, { meta: 5 }), joining(4, { meta: 'x'.repeat(5000) })]);
  room.broadcast('hello');
  await settled();
  expect([room.size, room.entries(), ordersIn(sent).at(-1).op]).toEqual([3, [], 'broadcast']);
  say([joining(3, { meta: ' valid ' }), joining(3, { meta: 6 }), { op: 'leave', group: '"room"', id: 2 }]);
  expect([room.entries(), await mailOf(self)]).toMatchObject([[{ meta: 'valid' }], [{ type: 'join', meta: 'valid' }]]);
  expect([node.peers(), refusals.length, takeLogs().length]).toEqual([['b'], 4, 1]);
  expect(() => clusterNode({ expose: [{ name: inbox, meta: z.string() }] })).toThrow('meta is for a group');
});

test('a node that knows no metadata is sent only signals that it knows, and its members have none', async () => {
  const { self, say, sent } = await scripted({ expose: [room] });
  say([joining(2)]);
  room.join(self.pid, 1);
  room.update(self.pid, 2);
  await settled();
  expect(room.entries().map(({ meta }) => meta)).toEqual([undefined, 2]);
  expect(ordersIn(sent).map(({ op }) => op)).toEqual(['hello', 'join', 'join']);
});

test('metadata from before the node started reaches a new peer, or is left out if it cannot travel', async () => {
  room.join((await puppet()).pid, 'early');
  room.join((await puppet()).pid, () => {});
  const { sent } = await scripted({ expose: [room] });
  await settled();
  expect(ordersIn(sent).map(({ op, meta }) => meta ?? op)).toEqual(['early', 'join', 'hello']);
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('without its metadata') }]);
});

test("a pid in metadata can be sent to, but a member's own pid there keeps the group's schema", async () => {
  const { self, say } = await scripted({ expose: [{ group: room, message: z.string() }] });
  const other = await puppet();
  room.join(self.pid, [self.pid, other.pid]);
  say([self, other].map(({ pid }) => ({ op: 'send', to: pid.id, message: 1 })));
  expect([await mailOf(self), await mailOf(other), takeLogs().length]).toEqual([[], [1], 1]);
});
