import { expect, test, vi } from 'vitest';
import { counters, failure, hookedStore, reload } from '../../support/durable.js';
import { takeLogs } from '../../support/logs.js';
import { writeOf } from '../../support/store-contract.js';

const A = { type: 'counter', key: '"a"' };

async function storedAtVersion(version, state = '{"value":3}', parts = {}) {
  const store = await hookedStore();
  await store.backend.commit([writeOf(A, 0, { row: { stateVersion: version, state }, ...parts })]);
  return store;
}

test('an older state is migrated once, and a snapshot sees it migrated', async () => {
  const migrate = vi.fn((state) => ({ value: state.value * 100 }));
  const { actors, a } = await counters({ store: await storedAtVersion(1), version: 3, migrate });
  expect([(await a.snapshot()).state, await a.call('get')]).toEqual([{ value: 300 }, 300]);
  await reload(actors);
  expect(await a.call('add')).toBe(301);
  expect(migrate.mock.calls).toEqual(Array(2).fill([{ value: 3 }, 1, 'a']));
});

test('old code refuses a newer state, runs none of its timers, and never writes to it', async () => {
  const timers = [{ timer: '"ring"', name: 'ring', args: '[]', dueAt: 1, attempts: 0 }];
  const store = await storedAtVersion(2, '{}', { timers });
  const before = await store.backend.load(A);
  const { a, b } = await counters({ store, timers: { ring() {} } });
  const errors = await Promise.all(
    [a.call('add'), a.callWith({ id: 'x' }, 'get'), a.delete(), a.snapshot()].map(failure),
  );
  expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('NEWER_STATE'));
  expect([await store.backend.load(A), await b.call('add')]).toEqual([before, 1]);
  expect(takeLogs()).toMatchObject([{ level: 'error', key: 'a' }]);
});

test('old code that has the actor loaded does not overwrite what new code has stored since', async () => {
  const old = await counters({ store: await hookedStore() });
  await old.a.call('add');
  const next = await counters({ store: await hookedStore(old.store.backend), version: 2, migrate: (state) => state });
  await next.a.call('add');
  expect([(await failure(old.a.call('add'))).code, await next.a.call('get')]).toEqual(['NEWER_STATE', 2]);
  takeLogs();
});

test.each([
  ['has no migrate', 1, '{}', undefined, 'give durableActors a migrate'],
  ['has a migrate that throws', 1, '{}', () => JSON.parse('{'), 'migrate failed'],
  ['has a migrate that returns nothing', 1, '{}', () => {}, 'returned nothing'],
  ['is damaged', 2, '{"secret', undefined, 'The stored state of counter "a" is damaged'],
])(
  'a state that %s harms only its key, is left as it is, and can be deleted',
  async (_what, from, state, migrate, text) => {
    const { store, a, b } = await counters({ store: await storedAtVersion(from, state), version: 2, migrate });
    expect(await failure(a.call('add'))).toMatchObject({ code: 'UNREADABLE', message: expect.stringContaining(text) });
    expect([(await store.backend.load(A)).row.state, await b.call('add')]).toEqual([state, 1]);
    await a.delete();
    expect([await a.call('add'), takeLogs().length]).toEqual([1, 1]);
  },
);
