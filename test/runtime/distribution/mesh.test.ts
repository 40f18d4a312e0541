import fc from 'fast-check';
import { group, name, supervisor, worker } from 'remuda';
import { clusterNode } from 'remuda/cluster';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { NodeHandle, nodeShape } from '../../../runtime/distribution/handle.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { mailOf, puppet, running, settled } from '../../support/processes.js';

const inbox = name('inbox');
const theirs = (id) => ({ $: 'pid', v: ['b@1', id, 'theirs', false] });

/** A real node, and a peer `b` that sends only what the test has it send. */
async function scripted(options = {}) {
  const sent = [];
  const port = {};
  const open = async (address, sink) => {
    Object.assign(port, { address, sink });
    return { maxPacket: 1e6, send: (packet) => sent.push(JSON.parse(packet)), close: async () => {} };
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

test('a gap loses the node at once, delivers nothing from beyond it, and tells the sender', async () => {
  const { self, say, sent, remote } = await scripted();
  remote.send(self.pid);
  say([{ op: 'send', to: self.pid.id, message: 'late' }], { seq: 2 });
  expect([await lossOf(self), await remote.exited, await mailOf(self)]).toEqual([
    ['gap', 'The node b is lost (gap)'],
    { kind: 'noconnection' },
    [],
  ]);
  expect(sent.at(-1)).toMatchObject({ type: 'reset', epoch: 1 });
});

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
