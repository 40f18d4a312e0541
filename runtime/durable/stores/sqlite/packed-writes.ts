// Copying an object to another thread costs about as much for each property's name as for its value. So the parts that
// every write has travel in one flat array, and the lists that most writes leave empty travel only when they are used.
import type { Change, Receipt, Write } from '../backend.js';

export type PackedWrites = readonly unknown[];

type Lists = Omit<Change, 'row' | 'shard' | 'firstDropped' | 'receipts'>;

const NO_LISTS: Lists = {
  events: [],
  timers: [],
  clearedTimers: [],
  sends: [],
  removedMessages: [],
  rescheduledMessages: [],
};
const LIST_NAMES = Object.keys(NO_LISTS) as (keyof Lists)[];

export function packWrites(writes: readonly Write[]): PackedWrites {
  const packed: unknown[] = [];
  for (const { type, key, base, change } of writes) {
    packed.push(type, key, base, change !== undefined);
    if (change === undefined) continue;
    const { row, receipts } = change;
    packed.push(row.revision, row.stateVersion, row.state, row.firstEvent, row.lastEvent, row.expiresAt);
    packed.push(change.shard, change.firstDropped, receipts.length);
    for (const { id, fingerprint, reply, expiresAt } of receipts) packed.push(id, fingerprint, reply, expiresAt);
    packed.push(usedLists(change));
  }
  return packed;
}

function usedLists(change: Change): Partial<Lists> | undefined {
  let lists: Partial<Lists> | undefined;
  for (const name of LIST_NAMES) if (change[name].length > 0) lists = { ...lists, [name]: change[name] };
  return lists;
}

export function unpackWrites(packed: PackedWrites): Write[] {
  let index = 0;
  const next = <T>() => packed[index++] as T;
  const nextReceipt = (): Receipt => ({ id: next(), fingerprint: next(), reply: next(), expiresAt: next() });
  const nextChange = (): Change => ({
    row: {
      revision: next(),
      stateVersion: next(),
      state: next(),
      firstEvent: next(),
      lastEvent: next(),
      expiresAt: next(),
    },
    shard: next(),
    firstDropped: next(),
    receipts: Array.from({ length: next<number>() }, nextReceipt),
    ...NO_LISTS,
    ...next<Partial<Lists> | undefined>(),
  });
  const writes: Write[] = [];
  while (index < packed.length)
    writes.push({ type: next(), key: next(), base: next(), change: next() ? nextChange() : undefined });
  return writes;
}
