import fc from 'fast-check';
import { group } from 'remuda';
import { expect, test } from 'vitest';
import { existingGroup } from '../../../runtime/groups/membership.js';
import { mailOf, puppet } from '../../support/processes.js';

const room = group('room');

test('a watcher of entries hears of metadata, and a watcher of members hears only of joins and leaves', async () => {
  const [{ pid }, ofEntries, ofMembers] = [await puppet(), await puppet(), await puppet()];
  room.watchEntries(ofEntries.pid);
  room.watch(ofMembers.pid);
  room.join(pid, 'here');
  room.join(pid);
  expect([room.update(pid, 'away'), room.entries()]).toEqual([true, [{ pid, meta: 'away' }]]);
  pid.kill();
  const about = { group: 'room', pid };
  expect(await mailOf(ofEntries)).toStrictEqual([
    { type: 'join', ...about, meta: 'here' },
    { type: 'update', ...about, meta: 'away', previous: 'here' },
    { type: 'leave', ...about, meta: 'away' },
  ]);
  expect(await mailOf(ofMembers)).toStrictEqual(['join', 'leave'].map((type) => ({ type, ...about })));
});

test('an update adds nobody, and a process watches in one way at a time', async () => {
  const self = await puppet();
  expect([room.update(self.pid, 1), existingGroup('"room"')]).toEqual([false, undefined]);
  room.watch(self.pid);
  room.watchEntries(self.pid);
  room.join(self.pid, String);
  room.unwatch(self.pid);
  room.leave(self.pid);
  expect([await mailOf(self), existingGroup('"room"')]).toMatchObject([[{ meta: String }], undefined]);
  expect(() => room.update('self', 1)).toThrow('Expected a pid');
});

test('the entries that watchEntries returns, and the changes after them, always add up to the entries', async () => {
  const step = fc.tuple(
    fc.constantFrom('join', 'join', 'update', 'leave', 'kill'),
    fc.nat(3),
    fc.constantFrom(undefined, null, 0, 'a', 'b'),
  );
  const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
    const [watcher, ...members] = await Promise.all(Array.from({ length: 5 }, () => puppet()));
    const byId = (entries) => entries.map(({ pid, meta }) => [pid.id, meta]);
    room.join(members[0].pid, 'first');
    const view = new Map(byId(room.watchEntries(watcher.pid)));
    const model = new Map(view);
    for (const [action, index, meta] of steps) {
      const { pid } = members[index];
      if (action === 'kill') pid.kill();
      else room[action](pid, meta);
      if (action === 'leave' || !pid.alive) model.delete(pid.id);
      else if (action === 'update' ? model.has(pid.id) : meta !== undefined || !model.has(pid.id))
        model.set(pid.id, meta);
    }
    for (const { type, pid, meta, previous } of await mailOf(watcher)) {
      expect([view.has(pid.id), view.get(pid.id)]).toEqual([type !== 'join', type === 'leave' ? meta : previous]);
      if (type === 'leave') view.delete(pid.id);
      else view.set(pid.id, meta);
    }
    expect([[...view], byId(room.entries())]).toEqual([[...model], [...model]]);
    for (const { pid } of [watcher, ...members]) pid.kill();
  });
  await fc.assert(property);
});
