import { actor, registry } from 'remuda';
import { expect, test, vi } from 'vitest';
import { gate, running, SHUTDOWN, settled } from '../../support/processes.js';

function roomKind({ start = () => {}, terminate = () => {} } = {}) {
  const init = vi.fn(async (_, key) => (await start()) ?? key);
  return { init, room: actor({ init, calls: { key: (key) => key }, terminate }) };
}

test('however many ask at once, one child is started for each key', async () => {
  const ready = gate();
  const { init, room } = roomKind({ start: () => ready });
  const rooms = await running(registry({ child: room }));
  const asked = Promise.all(Array.from({ length: 100 }, (_, n) => rooms.getOrStart(['room', n % 2])));
  await settled();
  expect([rooms.get(['room', 0]), rooms.keys()]).toEqual([undefined, []]);
  ready.open();
  const pids = await asked;
  expect([new Set(pids).size, init.mock.calls.length, await pids[1].call('key')]).toEqual([2, 2, ['room', 1]]);
  expect(rooms.get(['room', 0])).toBe(pids[0]);
  expect(rooms.keys()).toEqual([
    ['room', 0],
    ['room', 1],
  ]);
});

test('a start that fails rejects all who asked, and the next tries again', async () => {
  const start = vi.fn().mockImplementationOnce(() => settled().then(() => Promise.reject(new Error('no'))));
  const rooms = await running(registry({ child: roomKind({ start }).room }));
  const outcomes = await Promise.allSettled([rooms.getOrStart('a'), rooms.getOrStart('a')]);
  expect(outcomes).toMatchObject(Array(2).fill({ reason: { code: 'START_FAILED' } }));
  expect((await rooms.getOrStart('a')).alive).toBe(true);
});

test('a child that ends frees its key at once, however often, and is started afresh on demand', async () => {
  const rooms = await running(registry({ child: roomKind().room }));
  for (let round = 0; round < 10; round++) {
    (await rooms.getOrStart('a')).kill();
    expect(rooms.get('a')).toBeUndefined();
  }
  expect(await rooms.children()).toEqual([]);
});

test('the next child for a key starts only when the last has finished stopping', async () => {
  const saved = gate();
  const { init, room } = roomKind({ terminate: () => saved });
  const rooms = await running(registry({ child: room }));
  const first = await rooms.getOrStart('a');
  const stopping = rooms.stopChild('a');
  await settled();
  const next = rooms.getOrStart('a');
  await settled();
  expect(init).toHaveBeenCalledTimes(1);
  saved.open();
  await stopping;
  expect([await first.exited, (await next).alive]).toEqual([SHUTDOWN, true]);
  await expect(rooms.stopChild('b')).rejects.toMatchObject({ code: 'NO_SUCH_CHILD' });
});

test('a permanent child keeps its key through a restart, which getOrStart waits for', async () => {
  const { init, room } = roomKind();
  const rooms = await running(
    registry({ child: (key) => room.child({ args: [key], restart: 'permanent' }), backoff: { initial: 5 } }),
  );
  (await rooms.getOrStart('a')).kill();
  expect([await (await rooms.getOrStart('a')).call('key'), init.mock.calls.length]).toEqual(['a', 2]);
  expect(await rooms.children()).toMatchObject([{ restarts: 1 }]);
});

test('a child that has been asked to stop is not given out', async () => {
  const rooms = await running(registry({ child: roomKind().room }));
  const first = await rooms.getOrStart('a');
  first.stop();
  expect(await (await rooms.getOrStart('a')).call('key')).toBe('a');
  expect(first.alive).toBe(false);
});
