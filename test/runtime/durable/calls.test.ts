import { isOverload } from 'remuda';
import { StoreError } from 'remuda/durable';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { counters, failure, hookedStore, labelled, reload } from '../../support/durable.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { gate, settled } from '../../support/processes.js';

const levels = () => takeLogs().map(({ level }) => level);

describe('a call applies once', () => {
  test('a repeat gets the first reply without a turn: at once, later, and after a reload', async () => {
    const ran = vi.fn((turn) => ++turn.state.value);
    const { actors, a, b } = await counters({ calls: { add: ran } });
    const add = (ref) => ref.callWith({ id: 'x' }, 'add');
    expect(await Promise.all([add(a), add(a), a.call('add'), add(a)])).toEqual([1, 1, 2, 1]);
    expect(await add(a)).toBe(1);
    await reload(actors);
    expect([await add(a), ran.mock.calls.length]).toEqual([1, 2]);
    await add(b);
    expect(await b.call('get')).toBe(1);
  });

  test('a repeat that is looked up while the first is being committed gets the first reply', async () => {
    const { store, a } = await counters({ store: await hookedStore() });
    const commit = store.hold('commit');
    const first = a.callWith({ id: 'x' }, 'add');
    await commit.reached;
    const second = a.callWith({ id: 'x' }, 'add');
    await settled();
    commit.release();
    expect([await first, await second, await a.call('get')]).toEqual([1, 1, 1]);
  });

  test('repeats that wait together apply once, however short the retention', async () => {
    const { a } = await counters({ retention: { calls: 0 } });
    expect(await Promise.all([1, 2].map(() => a.callWith({ id: 'x' }, 'add')))).toEqual([1, 1]);
  });

  test('a repeat of a read gets the first reply, and a repeat of a turn that threw runs again', async () => {
    let isReady = false;
    const { a } = await counters({ calls: { try: () => isReady || Promise.reject('not yet') } });
    expect([await a.callWith({ id: 'r' }, 'get'), await failure(a.callWith({ id: 't' }, 'try'))]).toEqual([
      0,
      'not yet',
    ]);
    isReady = true;
    await a.call('add');
    expect([await a.callWith({ id: 'r' }, 'get'), await a.callWith({ id: 't' }, 'try')]).toEqual([0, true]);
  });

  test('an id with another name or other arguments is an error, but the order of fields does not matter', async () => {
    const { a } = await counters();
    await a.callWith({ id: 'x' }, 'add', 1, { p: 1, q: { r: 1, s: 2 } });
    expect(await a.callWith({ id: 'x' }, 'add', 1, { q: { s: 2, r: 1 }, p: 1 })).toBe(1);
    expect(await failure(a.callWith({ id: 'x' }, 'add', 2))).toMatchObject({ code: 'ID_REUSED' });
    expect(await failure(a.callWith({ id: 'x' }, 'get', 1, { p: 1, q: { r: 1, s: 2 } }))).toMatchObject({
      code: 'ID_REUSED',
    });
    expect(await failure(a.callWith({ id: '' }, 'add'))).toMatchObject({ code: 'INVALID_OPTIONS' });
    expect(await a.call('get')).toBe(1);
  });

  test('an id is forgotten after its retention, and its receipt and a deleted key are then removed', async () => {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const { store, a, b } = await counters({ store: await hookedStore(), retention: { calls: 5000 } });
    const commit = store.hold('commit');
    commit.release();
    await a.callWith({ id: 'x' }, 'add');
    const [[{ change }]] = await commit.reached;
    await b.delete();
    await vi.advanceTimersByTimeAsync(4999);
    expect(await a.callWith({ id: 'x' }, 'add')).toBe(1);
    await vi.advanceTimersByTimeAsync(1);
    expect(await a.callWith({ id: 'x' }, 'add')).toBe(2);
    await vi.advanceTimersByTimeAsync(10_000);
    expect([
      await store.backend.receipts([change.receipts[0].id]),
      await store.backend.load({ type: 'counter', key: '"b"' }),
    ]).toEqual([[], undefined]);
  });

  test.each(['before', 'after'])(
    'a failure %s the commit is only a delay, and the calls keep their order',
    async (when) => {
      const { store, a } = await counters();
      const retries = eventsOn('durable:retry');
      store.failNextCommit(when);
      store.failNextCommit(when);
      expect(await Promise.all([a.call('add', 1), a.call('get'), a.call('add', 10)])).toEqual([1, 1, 11]);
      expect(await a.snapshot()).toEqual({ seq: 2, state: { value: 11 } });
      expect([retries[0], levels()[0]]).toEqual([{ type: 'counter', cause: 'store' }, 'error']);
    },
  );

  test('the calls of one write share a receipt, and a long reply has its own', async () => {
    const pad = (turn) => String(++turn.state.value).repeat(600);
    const { store, actors, a } = await counters({ store: await hookedStore(), calls: { pad } });
    // The turns that run during one commit all go into the next write.
    const earlier = store.hold('commit');
    a.call('add', 0);
    await earlier.reached;
    const replies = Promise.all([a.call('add'), a.call('pad'), a.call('add'), a.call('get')]);
    await settled();
    const commit = store.hold('commit');
    earlier.release();
    const [[{ change }]] = await commit.reached;
    labelled(actors.pid, 'counter')[0].kill();
    commit.release();
    expect([await replies, await a.call('get'), change.receipts.length]).toEqual([[1, '2'.repeat(600), 3, 3], 3, 2]);
  });

  test('a commit that was given up for lost cannot land after its call has been refused', async () => {
    let tries = 0;
    const { store, a } = await counters({
      store: await hookedStore(),
      calls: { once: (turn) => (tries++ ? Promise.reject('no') : ++turn.state.value) },
    });
    const late = gate();
    store.hooks.commit = async (run) => {
      late.open(run);
      delete store.hooks.commit;
      throw new StoreError('STORE_UNAVAILABLE', 'silent', { mayHaveCommitted: true });
    };
    expect([await failure(a.call('once')), await (await late)(), await a.call('get')]).toEqual(['no', [false], 0]);
    takeLogs();
  });

  test('a call that times out says whether it may have been applied', async () => {
    const { store, run, a } = await counters({ store: await hookedStore() });
    await a.call('get');
    const proceed = gate();
    const blocker = run('a', () => proceed);
    const skipped = await failure(a.callWith({ timeout: 5 }, 'add'));
    proceed.open();
    await blocker;
    expect([skipped.code, isOverload(skipped), await a.call('get')]).toEqual(['NOT_DELIVERED', true, 0]);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    onTestFinished(() => vi.useRealTimers());
    const commit = store.hold('commit');
    const lost = Promise.all([failure(a.call('add')), failure(a.callWith({ id: 'x' }, 'add'))]);
    await commit.reached;
    await settled();
    vi.advanceTimersByTime(15_000);
    expect((await lost).map((error) => [error.code, isOverload(error)])).toEqual([
      ['OUTCOME_UNKNOWN', false],
      ['OUTCOME_UNKNOWN', true],
    ]);
    commit.release();
    expect(await a.callWith({ id: 'x' }, 'add')).toBe(2);
  });
});

describe('the store has the last word', () => {
  async function twins() {
    const first = await counters({ store: await hookedStore() });
    return [first, await counters({ store: await hookedStore(first.store.backend) })];
  }

  test('two holders of a key lose no addition, and neither reads a stale value', async () => {
    const [one, two] = await twins();
    const retries = eventsOn('durable:retry');
    const replies = await Promise.all(Array.from({ length: 40 }, (_, index) => (index % 2 ? one : two).a.call('add')));
    expect(new Set(replies).size).toBe(40);
    expect([
      await one.a.call('add'),
      await two.a.call('get'),
      await two.a.call('add'),
      await one.a.call('get'),
    ]).toEqual([41, 41, 42, 42]);
    expect(retries).toContainEqual({ type: 'counter', cause: 'conflict' });
  });

  test('one id given to two holders at once applies once', async () => {
    const holders = await twins();
    expect(await Promise.all(holders.map(({ a }) => a.callWith({ id: 'x' }, 'add')))).toEqual([1, 1]);
    expect(await holders[0].a.call('get')).toBe(1);
  });

  test("a holder's late commit cannot land after another holder has refused a repeat of its call", async () => {
    const one = await counters({ store: await hookedStore() });
    const two = await counters({
      store: await hookedStore(one.store.backend),
      calls: { add: () => Promise.reject('no') },
    });
    const commit = one.store.hold('commit');
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    onTestFinished(() => vi.useRealTimers());
    const first = failure(one.a.callWith({ id: 'x', timeout: 100 }, 'add'));
    await commit.reached;
    vi.advanceTimersByTime(100);
    expect([(await first).code, await failure(two.a.callWith({ id: 'x' }, 'add'))]).toEqual(['OUTCOME_UNKNOWN', 'no']);
    commit.release();
    expect(await one.a.call('get')).toBe(0);
  });

  test('two holders can share one store', async () => {
    const one = await counters();
    const two = await counters({ store: one.store });
    expect((await Promise.all([one.a.call('add'), two.a.call('add')])).sort()).toEqual([1, 2]);
  });
});

describe('bad days', () => {
  test('while the store is down a call fails with the reason, and service resumes by itself', async () => {
    const { store, a } = await counters();
    await a.call('add');
    store.setAvailable(false);
    const waiting = a.call('add');
    await settled();
    const error = await failure(a.callWith({ timeout: 30 }, 'add'));
    expect(error).toMatchObject({ code: 'NOT_DELIVERED', cause: { code: 'STORE_UNAVAILABLE' } });
    expect(error.message).toBe('"add" was not applied to counter "a": The memory store has been made unavailable');
    store.setAvailable(true);
    expect([await waiting, levels()]).toEqual([2, ['error', 'info']]);
  });

  test('a full disk fails a call at once', async () => {
    const { store, a } = await counters({ store: await hookedStore() });
    store.hooks.commit = () => Promise.reject(new StoreError('STORE_FULL', 'The disk is full'));
    expect(await failure(a.callWith({ timeout: Infinity }, 'add'))).toMatchObject({
      code: 'NOT_DELIVERED',
      cause: { code: 'STORE_FULL' },
    });
    delete store.hooks.commit;
    expect([await a.call('add'), levels()]).toEqual([1, ['error', 'info']]);
  });

  test('a write that the store cannot take fails no other key of its transaction', async () => {
    const { store, actors } = await counters({ store: await hookedStore() });
    store.hooks.commit = (run, writes) =>
      writes.some(({ key }) => key === '3') ? Promise.reject(new StoreError('STORE_DAMAGED', 'bad page')) : run();
    const results = await Promise.all(
      [1, 2, 3, 4, 5].map((key) =>
        actors
          .of(key)
          .call('add')
          .catch(({ code }) => code),
      ),
    );
    expect(results).toEqual([1, 1, 'NOT_DELIVERED', 1, 1]);
    takeLogs();
  });

  test('the calls that wait are limited', async () => {
    const { store, a, b } = await counters({ store: await hookedStore(), maxWaiting: 2 });
    const commit = store.hold('commit');
    const replies = [a.call('add'), a.call('add')];
    expect(await failure(b.call('add'))).toMatchObject({
      code: 'NOT_DELIVERED',
      message: expect.stringContaining('maxWaiting'),
    });
    commit.release();
    expect([await Promise.all(replies), await b.call('add')]).toEqual([[1, 2], 1]);
  });

  test('calls that have expired cannot pile up behind a turn that hangs', async () => {
    const { actors, run, a } = await counters({ maxWaiting: 3 });
    const [began, proceed] = [gate(), gate()];
    const blocker = run('a', () => began.open() ?? proceed);
    await began;
    for (let count = 0; count < 6; count++) await failure(a.callWith({ timeout: 2 }, 'add'));
    expect(labelled(actors.pid, 'counter')[0].describe().backlog).toBeLessThanOrEqual(3);
    proceed.open();
    await blocker;
    expect(await a.call('get')).toBe(0);
  });
});
