import fc from 'fast-check';
import { group } from 'remuda';
import { expect, test } from 'vitest';
import { encodeKey } from '../../../runtime/groups/key.js';
import { mailOf, puppet, settled } from '../../support/processes.js';

test('a broadcast reaches each member once, and groups with equal keys are one', async () => {
  const [a, b, outsider] = [await puppet(), await puppet(), await puppet()];
  for (const { pid } of [a, b, a]) group(['room', { id: 1, open: true }]).join(pid);
  group(['room', { id: '1', open: true }]).join(outsider.pid);
  const room = group(['room', { open: true, id: 1 }]);
  room.broadcast('all');
  room.broadcast('others', { except: a.pid });
  expect([room.size, await mailOf(a), await mailOf(b), await mailOf(outsider)]).toEqual([
    2,
    ['all'],
    ['all', 'others'],
    [],
  ]);
});

test('a watcher hears of each join and leave, a death included, until it stops watching', async () => {
  const [first, second, watcher] = [await puppet(), await puppet(), await puppet()];
  const room = group('watched');
  room.join(first.pid);
  expect(room.watch(watcher.pid)).toEqual([first.pid]);
  room.join(second.pid);
  room.leave(first.pid);
  room.leave(first.pid);
  second.pid.kill();
  room.join(second.pid);
  expect(room.members()).toEqual([]);
  room.unwatch(watcher.pid);
  room.join(first.pid);
  expect((await mailOf(watcher)).map(({ type, group, pid }) => `${type} ${group} ${pid}`)).toEqual([
    `join watched ${second.pid}`,
    `leave watched ${first.pid}`,
    `leave watched ${second.pid}`,
  ]);
});

test('a broadcast can be awaited for members that make senders wait', async () => {
  const slow = await puppet({ mailbox: { capacity: 1, overflow: 'wait' } });
  const room = group('slow');
  room.join(slow.pid);
  expect(room.broadcast(1)).toBeUndefined();
  let sent = false;
  room.broadcast(2).then(() => {
    sent = true;
  });
  await settled();
  expect(sent).toBe(false);
  expect([await mailOf(slow), sent]).toEqual([[1, 2], true]);
});

test('two keys are the same just when their contents are', () => {
  const { key } = fc.letrec((tie) => ({
    key: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom('', '1', '1,1', '"', '[]', 'null', '1n', 1, 1n, true, null),
      fc.array(tie('key'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('a', 'b', 'a":1,"b'), tie('key'), { maxKeys: 2 }),
    ),
  }));
  const seen = new Map();
  for (const sample of fc.sample(key, 5000)) {
    expect(seen.has(encodeKey(sample)) ? seen.get(encodeKey(sample)) : sample).toEqual(sample);
    seen.set(encodeKey(sample), sample);
  }
  expect(seen.size).toBeGreaterThan(500);
});

test('what cannot be compared by value is refused as a key', () => {
  const circle = [];
  circle.push(circle);
  for (const key of [undefined, new Date(), new Map(), () => {}, [undefined], circle])
    expect(() => group(key)).toThrow('A key is');
});
