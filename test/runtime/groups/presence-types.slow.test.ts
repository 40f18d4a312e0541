import { expect, test } from 'vitest';
import { typeErrors } from '../../support/typescript.js';

test("a group's metadata is typed, and is optional unless its type says otherwise", async () => {
  const uses = `
    import { type EntryChange, type Exposure, type Group, type GroupChange, group, type Pid } from 'remuda';
    import { z } from 'zod';
    declare const pid: Pid<string>;
    declare const watcher: Pid<EntryChange<string, { user: string }>>;
    declare const plainWatcher: Pid<GroupChange<string>>;
    const room = group<string, { user: string }>('room');
    room.join(pid, { user: 'u7' });
    export const users: string[] = room.watchEntries(watcher).map(({ meta }) => meta.user);
    room.watch(plainWatcher);
    // @ts-expect-error: the metadata is missing
    room.join(pid);
    // @ts-expect-error: the metadata is of another type
    room.update(pid, { user: 7 });
    // @ts-expect-error: this watcher takes no updates
    room.watchEntries(plainWatcher);
    group<string>('plain').join(pid);
    group<string>('plain').join(pid, { user: 'u7' });
    export const enter = <M>(to: Group<M>, member: Pid<M>) => to.join(member);
    export const plain: Group<string> = room;
    export const expose: Exposure[] = [room, { group: room, meta: z.object({ user: z.string() }) }];
  `;
  expect(await typeErrors({ uses })).toBe('');
});
