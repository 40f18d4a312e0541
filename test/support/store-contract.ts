// What every backend of durable actors promises. `create` makes an empty database, and gives the function that opens it.
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { PAGE_SIZE } from '../../runtime/durable/stores/backend.js';
import { MemoryBackend } from '../../runtime/durable/stores/memory-backend.js';

const A = { type: 'cart', key: '"a"' };
const B = { type: 'cart', key: '"b"' };
const NOW = 1_800_000_000_000;
const ODD_TEXT = `"'; drop table x; -- \\u0000 \\ $1 ? %_ {a,b} é 世 \u{1f40e} \uffff"`;

export const rowOf = (fields) => ({
  revision: 1,
  stateVersion: 1,
  state: '{}',
  firstEvent: 1,
  lastEvent: 0,
  expiresAt: undefined,
  ...fields,
});

/** A write of `actor` on top of `base`. */
export function writeOf(actor, base, { row, ...parts } = {}) {
  const empty = {
    receipts: [],
    events: [],
    timers: [],
    clearedTimers: [],
    sends: [],
    removedMessages: [],
    rescheduledMessages: [],
  };
  return {
    ...actor,
    base,
    change: { row: rowOf({ revision: base + 1, ...row }), shard: 7, firstDropped: 1, ...empty, ...parts },
  };
}

const timerOf = (timer, dueAt, fields) => ({
  timer,
  name: 'ring',
  args: '[]',
  dueAt,
  attempts: 0,
  error: undefined,
  ...fields,
});
const sendOf = (to, sender, args, dueAt = NOW) => ({ ...to, shard: 7, sender, name: 'add', args, dueAt });
const receiptOf = (id, expiresAt = NOW, reply = '1') => ({ id, fingerprint: 'f', reply, expiresAt });
const eventsOf = (from, to, text = String) =>
  Array.from({ length: to - from + 1 }, (_, index) => ({ seq: from + index, event: text(from + index) }));
const dueIn = (backend, query) =>
  backend.due({ type: 'cart', shards: undefined, until: NOW, after: undefined, limit: 100, ...query });
const argsIn = async (backend, actor, now = NOW, limit = 100) =>
  (await backend.inbox(actor, now, limit)).map(({ args }) => args);

export function storeContract(create) {
  async function opener() {
    const open = await create();
    return async () => {
      const backend = await open();
      onTestFinished(() => backend.close());
      return backend;
    };
  }
  const opened = async () => (await opener())();

  test('a new database holds nothing', async () => {
    const backend = await opened();
    expect(await backend.load(A)).toBeUndefined();
    expect(await backend.events(A, 0, 10)).toEqual({ firstEvent: 1, lastEvent: 0, events: [] });
    expect(await backend.lastEvents('cart', [A.key])).toEqual([0]);
    const lists = [
      backend.receipts(['x']),
      backend.inbox(A, NOW, 10),
      backend.keys('cart', '', 10),
      dueIn(backend),
      backend.setAside('cart', 0, 10),
    ];
    expect((await Promise.all(lists)).flat()).toEqual([]);
    expect([await backend.countSetAside('cart'), await backend.prune(NOW, 10)]).toEqual([0, false]);
  });

  test('all the parts of a write come back as they went in, after the database is opened again', async () => {
    const open = await opener();
    const first = await open();
    const actor = { type: 'cart', key: ODD_TEXT };
    const row = rowOf({ revision: 2 ** 53 - 1, stateVersion: 3, state: ODD_TEXT, lastEvent: 1 });
    const timers = [timerOf(ODD_TEXT, NOW, { args: ODD_TEXT, attempts: 2, error: ODD_TEXT })];
    const [receipts, events] = [[receiptOf('r', NOW, ODD_TEXT)], [{ seq: 1, event: ODD_TEXT }]];
    const sends = [sendOf(B, ODD_TEXT, ODD_TEXT)];
    expect(await first.commit([writeOf(actor, 0, { row, timers, receipts, events, sends })])).toEqual([true]);
    await first.close();
    const backend = await open();
    expect(await backend.load(actor)).toEqual({ row, timers });
    expect(await backend.receipts(['r', 'other'])).toEqual(receipts);
    expect(await backend.events(actor, 0, 10)).toEqual({ firstEvent: 1, lastEvent: 1, events });
    expect(await backend.inbox(B, NOW, 10)).toEqual([
      { id: expect.any(Number), sender: ODD_TEXT, name: 'add', args: ODD_TEXT, dueAt: NOW, attempts: 0 },
    ]);
    expect(await backend.load({ ...actor, type: 'other' })).toBeUndefined();
  });

  test('the longest key, sender and timer id can be stored together', async () => {
    const backend = await opened();
    const text = (length) =>
      fc
        .sample(fc.integer({ min: 0x4e00, max: 0x9fff }), length)
        .map((code) => String.fromCharCode(code))
        .join('');
    const actor = { type: 't'.repeat(64), key: text(682) };
    const parts = { timers: [timerOf(text(170), NOW)], sends: [sendOf(actor, `${actor.type} ${text(682)}`, '[]')] };
    expect(
      await backend.commit([writeOf(actor, 0, { ...parts, row: { lastEvent: 1 }, events: eventsOf(1, 1) })]),
    ).toEqual([true]);
    const [{ id }] = await backend.inbox(actor, NOW, 10);
    const rescheduledMessages = [{ id, dueAt: NOW + 1, attempts: 1, error: '"no"' }];
    expect(await backend.commit([writeOf(actor, 1, { rescheduledMessages })])).toEqual([true]);
  });

  test('a stale write has no effect at all, and the others of its transaction are applied', async () => {
    const backend = await opened();
    await backend.commit([writeOf(A, 0)]);
    const parts = {
      receipts: [receiptOf('r')],
      events: eventsOf(1, 1),
      timers: [timerOf('t', NOW)],
      sends: [sendOf(B, 'a', '[]')],
    };
    const stale = (actor, base) => writeOf(actor, base, { ...parts, row: { state: '"stale"', lastEvent: 1 } });
    expect(await backend.commit([stale(A, 0), stale(B, 1)])).toEqual([false, false]);
    expect(await backend.commit([stale(A, 2), writeOf(B, 0)])).toEqual([false, true]);
    expect(await backend.load(A)).toEqual({ row: rowOf(), timers: [] });
    expect(
      [await backend.receipts(['r']), await dueIn(backend), (await backend.events(A, 0, 9)).events].flat(),
    ).toEqual([]);
  });

  test('a write with no change checks the revision, and creates nothing', async () => {
    const backend = await opened();
    await backend.commit([writeOf(A, 0)]);
    const check = (actor, base) => ({ ...actor, base, change: undefined });
    expect(await backend.commit([check(A, 1), check(B, 0)])).toEqual([true, true]);
    expect(await backend.commit([check(A, 0), check(B, 1)])).toEqual([false, false]);
    expect(await backend.commit([check(B, 0), writeOf(A, 1)])).toEqual([true, true]);
    expect(await backend.load(B)).toBeUndefined();
  });

  test('of several programs that create the tables and then write on one revision, exactly one wins each key', async () => {
    const open = await opener();
    const backends = await Promise.all([open(), open(), open()]);
    const actors = Array.from({ length: 8 }, (_, index) => ({ type: 'cart', key: String(index) }));
    for (let base = 0; base < 10; base++) {
      // They name the actors in different orders, which would deadlock a backend that locks rows as they come.
      const inOrder = (list, index) => (index % 2 ? list.toReversed() : list);
      const writesOf = (index) => actors.map((actor) => writeOf(actor, base, { row: { state: String(index) } }));
      const results = await Promise.all(
        backends.map(async (backend, index) => inOrder(await backend.commit(inOrder(writesOf(index), index)), index)),
      );
      for (const [index, actor] of actors.entries()) {
        const winners = results.flatMap((result, writer) => (result[index] ? String(writer) : []));
        expect(winners).toEqual([(await backends[0].load(actor)).row.state]);
      }
    }
  });

  test('events are read by the page, and the oldest can be dropped', async () => {
    const backend = await opened();
    await backend.commit([writeOf(A, 0, { row: { lastEvent: 5 }, events: eventsOf(1, 5) })]);
    expect((await backend.events(A, 1, 2)).events).toEqual(eventsOf(2, 3));
    await backend.commit([writeOf(A, 1, { row: { firstEvent: 4, lastEvent: 6 }, events: eventsOf(6, 6) })]);
    expect(await backend.events(A, 0, 10)).toEqual({ firstEvent: 4, lastEvent: 6, events: eventsOf(4, 6) });
    expect(await backend.events(A, 9, 10)).toEqual({ firstEvent: 4, lastEvent: 6, events: [] });
    expect(await backend.lastEvents('cart', [B.key, A.key])).toEqual([0, 6]);
  });

  test('a page of large events or messages ends at its size limit', async () => {
    const backend = await opened();
    const events = eventsOf(1, 4, () => 'x'.repeat(PAGE_SIZE * 0.6));
    const sends = events.map(({ event }) => sendOf(B, 'a', event));
    await backend.commit([writeOf(A, 0, { row: { lastEvent: 4 }, events, sends })]);
    expect((await backend.events(A, 0, 10)).events.map(({ seq }) => seq)).toEqual([1, 2]);
    expect((await backend.inbox(B, NOW, 10)).length).toBe(2);
  });

  test('keys are listed in the order of their bytes, without those that have no state', async () => {
    const backend = await opened();
    const keys = ['"B"', '"a b"', '"a"', '"ab"', '"é"', '"\uffff"', '"\u{1f40e}"'];
    const writes = keys.toReversed().map((key) => writeOf({ type: 'cart', key }, 0));
    await backend.commit([
      ...writes,
      writeOf(B, 0, { row: { state: undefined, expiresAt: NOW } }),
      writeOf({ ...A, type: 'other' }, 0),
    ]);
    expect(await backend.keys('cart', '', 100)).toEqual(keys);
    expect(await backend.keys('cart', '"a"', 2)).toEqual(keys.slice(3, 5));
  });

  test('due jobs are found by time and by shard, a page at a time', async () => {
    const backend = await opened();
    const timers = [timerOf('late', NOW + 1), timerOf('x', NOW), timerOf('y', NOW), timerOf('aside', undefined)];
    await backend.commit([writeOf(A, 0, { timers, sends: [{ ...sendOf(B, 'a', '[]', NOW - 5), shard: 9 }] })]);
    const all = await dueIn(backend);
    expect(all.map(({ key, dueAt }) => [key, dueAt])).toEqual([
      [B.key, NOW - 5],
      [A.key, NOW],
      [A.key, NOW],
    ]);
    expect([await dueIn(backend, { limit: 2 }), await dueIn(backend, { after: all[1] })]).toEqual([
      all.slice(0, 2),
      all.slice(2),
    ]);
    expect([await dueIn(backend, { shards: [1, 9] }), await dueIn(backend, { type: 'other' })]).toEqual([[all[0]], []]);
  });

  test('a message that waits for a retry holds up only its own sender, until it is due or set aside', async () => {
    const backend = await opened();
    const sends = [sendOf(B, 'a', 'a1'), sendOf(B, 'c', 'c1', NOW + 9999), sendOf(B, 'a', 'a2')];
    await backend.commit([writeOf(A, 0, { sends })]);
    const [{ id }] = await backend.inbox(B, NOW, 1);
    await backend.commit([
      writeOf(B, 0, { rescheduledMessages: [{ id, dueAt: NOW + 10, attempts: 1, error: '"no"' }] }),
    ]);
    expect([await argsIn(backend, B), await argsIn(backend, B, NOW + 10)]).toEqual([['c1'], ['a1', 'c1', 'a2']]);
    await backend.commit([
      writeOf(B, 1, { rescheduledMessages: [{ id, dueAt: undefined, attempts: 2, error: '"no"' }] }),
    ]);
    expect(await argsIn(backend, B)).toEqual(['c1', 'a2']);
    expect(await backend.setAside('cart', 0, 10)).toEqual([
      { id, key: B.key, sender: 'a', name: 'add', args: 'a1', attempts: 2, error: '"no"' },
    ]);
    expect([await backend.setAside('cart', id, 10), await backend.countSetAside('cart')]).toEqual([[], 1]);
  });

  test("an actor can change only its own messages, and a removed message's id is not used again", async () => {
    const backend = await opened();
    await backend.commit([writeOf(A, 0, { sends: [sendOf(B, 'a', 'a1')] })]);
    const [{ id }] = await backend.inbox(B, NOW, 1);
    await backend.commit([writeOf(A, 1, { removedMessages: [id] })]);
    await backend.commit([
      writeOf(A, 2, { rescheduledMessages: [{ id, dueAt: undefined, attempts: 1, error: '""' }] }),
    ]);
    expect(await argsIn(backend, B)).toEqual(['a1']);
    await backend.commit([writeOf(B, 0, { removedMessages: [id] })]);
    await backend.commit([writeOf(A, 3, { sends: [sendOf(B, 'a', 'a2')] })]);
    expect((await backend.inbox(B, NOW, 10)).map((message) => message.id > id)).toEqual([true]);
  });

  test('pruning removes expired receipts and rows, up to a limit', async () => {
    const backend = await opened();
    const receipts = [receiptOf('1', NOW - 1), receiptOf('2'), receiptOf('3'), receiptOf('4', NOW + 1)];
    await backend.commit([writeOf(A, 0, { receipts }), writeOf(B, 0, { row: { state: undefined, expiresAt: NOW } })]);
    await backend.commit([writeOf(A, 1, { receipts: [receiptOf('3', NOW + 1, '2')] })]);
    expect([await backend.prune(NOW, 1), await backend.prune(NOW, 2)]).toEqual([true, false]);
    const left = await backend.receipts(['1', '2', '3', '4']);
    expect(left.map(({ id, reply }) => id + reply).sort()).toEqual(['32', '41']);
    expect([(await backend.load(A)).row.revision, await backend.load(B)]).toEqual([2, undefined]);
  });

  test('any series of commits leaves what it leaves in memory', async () => {
    const backend = await opened();
    const few = (item) => fc.uniqueArray(item, { maxLength: 3 });
    const write = fc.record({
      key: fc.constantFrom('1', '2', '3'),
      isStale: fc.boolean(),
      emitted: fc.nat(3),
      kept: fc.nat(4),
      timers: few(fc.constantFrom('x', 'y', 'z')),
      isClearing: fc.boolean(),
      dueAt: fc.constantFrom(NOW, NOW + 1, undefined),
      sends: fc.array(fc.constantFrom('1', '2', '3'), { maxLength: 3 }),
      handled: fc.nat(2),
      fails: fc.boolean(),
    });
    const commits = fc.array(fc.uniqueArray(write, { selector: ({ key }) => key, minLength: 1 }), { maxLength: 6 });
    let run = 0;
    await fc.assert(
      fc.asyncProperty(commits, async (plans) => {
        const type = `t${++run}`;
        expect(await replay(backend, type, plans)).toEqual(await replay(new MemoryBackend(), type, plans));
      }),
      { numRuns: 30 },
    );
  });
}

/** Commits each plan, and gives all that could be seen after each. Ids and the order among senders may differ. */
async function replay(backend, type, plans) {
  const seen = [];
  const inboxOf = async (actor) =>
    (await backend.inbox(actor, NOW, 100)).sort((a, b) => a.sender.localeCompare(b.sender));
  for (const [round, plan] of plans.entries()) {
    const writes = [];
    for (const { key, isStale, emitted, kept, timers, isClearing, dueAt, sends, handled, fails } of plan) {
      const {
        revision = 0,
        firstEvent: firstDropped = 1,
        lastEvent: last = 0,
      } = (await backend.load({ type, key }))?.row ?? {};
      const ids = (await inboxOf({ type, key })).map(({ id }) => id);
      const row = {
        state: String(round),
        lastEvent: last + emitted,
        firstEvent: Math.max(firstDropped, last + emitted - kept + 1),
      };
      writes.push(
        writeOf({ type, key }, revision + (isStale && round % 2), {
          row,
          firstDropped,
          events: eventsOf(last + 1, last + emitted).filter(({ seq }) => seq >= row.firstEvent),
          ...(isClearing ? { clearedTimers: timers } : { timers: timers.map((timer) => timerOf(timer, dueAt)) }),
          sends: sends.map((to, index) => sendOf({ type, key: to }, key, `${round}.${index}`)),
          removedMessages: ids.slice(0, handled),
          rescheduledMessages: ids
            .slice(handled, handled + fails)
            .map((id) => ({ id, dueAt, attempts: 1, error: '""' })),
        }),
      );
    }
    seen.push(await backend.commit(writes), await backend.countSetAside(type));
    seen.push((await dueIn(backend, { type })).map(({ key }) => key).sort());
    for (const key of ['1', '2', '3']) {
      const { row, timers = [] } = (await backend.load({ type, key })) ?? {};
      seen.push(
        row,
        timers.toSorted((a, b) => a.timer.localeCompare(b.timer)),
        await backend.events({ type, key }, 0, 100),
      );
      seen.push((await inboxOf({ type, key })).map(({ id, ...message }) => message));
    }
  }
  return seen;
}
