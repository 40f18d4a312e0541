import fc from 'fast-check';
import { expect, test } from 'vitest';
import { place, SHARDS, shardOf } from '../../../../runtime/distribution/keyed/placement.js';
import { encodeKey } from '../../../../runtime/groups/key.js';

const names = fc
  .tuple(fc.constantFrom('worker-', 'web-1-', ''), fc.uniqueArray(fc.nat(99), { minLength: 2, maxLength: 24 }))
  .map(([prefix, numbers]) => numbers.map((number) => `${prefix}${number}`));

test('a key has the same shard in every release', () => {
  expect(['user-7', '', 'é😀', 42, ['room', 1], { a: null }].map((key) => shardOf(encodeKey(key)))).toEqual([
    202, 25, 69, 189, 67, 39,
  ]);
});

test('keys that differ little spread evenly over the shards', () => {
  const loads = new Array(SHARDS).fill(0);
  for (let index = 0; index < SHARDS * 200; index++) loads[shardOf(`"user-${index}"`)]++;
  expect([Math.min(...loads) > 140, Math.max(...loads) < 260]).toEqual([true, true]);
});

test('the loads of any two nodes differ by at most one, whatever the order of their names', () => {
  fc.assert(
    fc.property(names, (nodes) => {
      const owners = place(nodes);
      const loads = nodes.map((node) => owners.filter((owner) => owner === node).length);
      expect([owners.includes(undefined), Math.max(...loads) - Math.min(...loads) <= 1]).toEqual([false, true]);
      expect(place(nodes.toReversed())).toEqual(owners);
    }),
    { seed: 1, numRuns: 20 },
  );
});

test('a node that comes or goes moves its own share, and few shards besides', () => {
  fc.assert(
    fc.property(names, (nodes) => {
      const [before, after] = [place(nodes.slice(1)), place(nodes)];
      const besides = after.filter((owner, shard) => owner !== nodes[0] && owner !== before[shard]);
      expect(besides.length).toBeLessThanOrEqual(SHARDS / 8);
    }),
    { seed: 1, numRuns: 20 },
  );
});
