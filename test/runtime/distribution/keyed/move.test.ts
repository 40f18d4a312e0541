import { actor, defer } from 'remuda';
import { expect, test } from 'vitest';
import { place, shardOf } from '../../../../runtime/distribution/keyed/placement.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, settled } from '../../../support/processes.js';
import { Random } from '../../../support/random.js';
import { simulatedNodes } from '../../../support/regions.js';

/** Nodes whose actors keep a log and pass it on. `twins` lists each key that ever had two actors at once. */
function world(seed = 1, definition = {}) {
  const [live, twins] = [new Set(), []];
  const kind = actor({
    init(self, key, log = []) {
      if (live.has(key)) twins.push(key);
      live.add(key);
      self.own(() => live.delete(key));
      return { self, key, log };
    },
    calls: { add: ({ log }, entry) => log.push(entry), read: ({ log }) => log, run: (state, work) => work(state) },
    handoff: ({ log }) => [...log],
    ...definition,
  });
  const random = new Random(seed);
  return { ...simulatedNodes(kind, random), random, twins };
}

/** Two keys of one shard, which belongs to the second node once there are two. */
const [MOVING, NEIGHBOUR] = (() => {
  const shard = place(['node-1', 'node-2']).indexOf('node-2');
  return Array.from({ length: 2000 }, (_, key) => key).filter((key) => shardOf(String(key)) === shard);
})();

const nodeOf = ({ self }) => self.parent.parent.label;

test.each([1, 2, 3, 4, 5, 6])('seed %i: as nodes come and go, nothing is lost, doubled or reordered', async (seed) => {
  const { join, random, twins, dropped } = world(seed);
  const pick = (count) => random.below(count);
  const nodes = [await join(), await join()];
  const [sent, work] = [new Map(), []];
  for (let step = 0; step < 600; step++) {
    const [node, key] = [nodes[pick(nodes.length)], pick(12)];
    const stream = `${key} ${node.pid.label}`;
    sent.set(stream, (sent.get(stream) ?? 0) + 1);
    work.push(node[pick(2) ? 'call' : 'cast'](key, 'add', [stream, sent.get(stream)]));
    if (pick(3) === 0) await new Promise(setImmediate);
    if (pick(30) > 0) continue;
    if (nodes.length > 1 + pick(3)) work.push(nodes.splice(pick(nodes.length), 1)[0].pid.stop());
    else nodes.push(await join());
  }
  await Promise.all(work);
  for (const [stream, count] of sent) {
    const [key, name] = stream.split(' ');
    const log = await (nodes.find(({ pid }) => pid.label === name) ?? nodes[0]).call(Number(key), 'read');
    const numbers = log.flatMap(([from, number]) => (from === stream ? number : []));
    expect(numbers).toEqual(Array.from({ length: count }, (_, index) => index + 1));
  }
  expect([twins, dropped]).toEqual([[], []]);
});

test('a move lets through a call that one of its own actors is waiting for', async () => {
  const { join } = world();
  const [first, open] = [await join(), gate()];
  await first.call(MOVING, 'read');
  const outer = first.call(MOVING, 'run', () => open.then(() => first.call(NEIGHBOUR, 'add', 'inner')));
  await join();
  await eventually(() => {
    first.cast(NEIGHBOUR, 'read');
    return first.region.router.waiting;
  }).toBeGreaterThan(0);
  open.open();
  expect(await outer).toBe(1);
  await eventually(() => first.call(NEIGHBOUR, 'run', nodeOf)).toBe('node-2');
  expect(await first.call(NEIGHBOUR, 'read')).toEqual(['inner']);
});

test('a move waits for a reply that was deferred', async () => {
  const { join } = world();
  const [first, reply] = [await join(), defer()];
  await first.call(MOVING, 'read');
  const call = first.call(MOVING, 'run', () => reply);
  await join();
  for (let turn = 0; turn < 30; turn++) await settled();
  reply.resolve('kept');
  expect(await call).toBe('kept');
});

test('a handoff that throws loses the state of its own key only', async () => {
  const { join } = world(1, { handoff: ({ key, log }) => (key === MOVING ? JSON.parse('{') : log) });
  const first = await join();
  await Promise.all([MOVING, NEIGHBOUR].map((key) => first.call(key, 'add', key)));
  const second = await join();
  await first.pid.stop();
  expect([await second.call(MOVING, 'read'), await second.call(NEIGHBOUR, 'read')]).toEqual([[], [NEIGHBOUR]]);
  expect(takeLogs()).toMatchObject([{ level: 'error', key: MOVING }]);
});

test('a lost lease kills the actors of its shard at once, and says which calls had begun', async () => {
  const { join, leases, twins } = world();
  const node = await join();
  await node.call(MOVING, 'add', 1);
  const calls = [node.call(MOVING, 'run', gate), node.call(MOVING, 'add', 2)].map((call) =>
    call.catch(({ code }) => code),
  );
  await settled();
  leases.get(`remuda:keyed:test:${shardOf(String(MOVING))}`).onLost();
  expect(await Promise.all(calls)).toEqual(['OUTCOME_UNKNOWN', 'NOT_DELIVERED']);
  expect([await node.call(MOVING, 'read'), twins, takeLogs().length]).toEqual([[], [], 1]);
});

test('nodes that all stop at once end, and release every lease', async () => {
  const { join, leases } = world();
  const nodes = [await join(), await join(), await join()];
  await Promise.all(Array.from({ length: 50 }, (_, key) => nodes[key % 3].call(key, 'add', key)));
  expect(await Promise.all(nodes.map(({ pid }) => pid.stop()))).toEqual(Array(3).fill({ kind: 'normal' }));
  await eventually(() => leases.size).toBe(0);
});
