import { spawn } from 'remuda';
import { expect, onTestFinished, test, vi } from 'vitest';
import { counters, failure, hookedStore, labelled, take } from '../../support/durable.js';
import { takeLogs } from '../../support/logs.js';
import { gate, settled } from '../../support/processes.js';
import { writeOf } from '../../support/store-contract.js';

const seqs = async (events, count) => (await take(events, count)).map(({ seq }) => seq);
const emit = (count) => (turn) => Array.from({ length: count }, () => turn.emit(null)).at(-1);

function fakeTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
}

test('a reader continues from any number, across pages, and then gets new events without a poll', async () => {
  fakeTimers();
  const { actors, run, a } = await counters();
  expect(await run('a', emit(2100))).toBe(2100);
  const reading = seqs(a.events({ after: 50 }), 2052);
  await settled();
  await a.call('add');
  labelled(actors.pid, 'counter')[0].kill();
  await a.call('add');
  expect(await reading).toEqual(Array.from({ length: 2052 }, (_, index) => index + 51));
});

test('readers at the same event share a query, and load no actor', async () => {
  const { store, actors, a } = await counters({ store: await hookedStore() });
  const readers = Promise.all(Array.from({ length: 50 }, () => seqs(a.events(), 1)));
  await settled();
  expect(actors.localKeys()).toEqual([]);
  store.hooks.events = vi.fn((run) => run());
  await a.call('add');
  expect([await readers, store.hooks.events.mock.calls.length]).toEqual([Array(50).fill([1]), 1]);
});

test('an event that is committed during a read is not missed', async () => {
  fakeTimers();
  const { store, a } = await counters({ store: await hookedStore() });
  const proceed = gate();
  store.hooks.events = async (run) => (await Promise.all([run(), proceed]))[0];
  const reading = seqs(a.events(), 1);
  await a.call('add');
  await settled();
  proceed.open();
  expect(await reading).toEqual([1]);
});

test('a reader that is too far behind, or ahead, is told so, and goes on from a snapshot', async () => {
  const { run, a } = await counters({ retention: { events: 3 } });
  await run('a', emit(5));
  for (const after of [0, 1, 6])
    expect(await failure(take(a.events({ after })))).toMatchObject({ code: 'EVENTS_GONE' });
  expect([await seqs(a.events({ after: 2 }), 3), await seqs(a.events(), 3)]).toEqual([
    [3, 4, 5],
    [3, 4, 5],
  ]);
  const { seq } = await a.snapshot();
  await a.call('add');
  expect(await seqs(a.events({ after: seq }), 1)).toEqual([6]);
});

test('a deletion is told to a reader that was up to date, and no number is used twice', async () => {
  const { a } = await counters();
  await a.call('add');
  const reading = failure(take(a.events({ after: 1 })));
  await a.delete();
  expect([(await reading).code, await a.snapshot()]).toEqual(['EVENTS_GONE', { seq: 2, state: { value: 0 } }]);
  await a.call('add');
  expect(await take(a.events({ after: 2 }), 1)).toEqual([{ seq: 3, event: 1 }]);
});

test('a reader waits out an outage, and finds an event of which no notice came', async () => {
  fakeTimers();
  const { store, a } = await counters();
  await a.call('add');
  store.setAvailable(false);
  const reading = seqs(a.events(), 2);
  await vi.advanceTimersByTimeAsync(3000);
  store.setAvailable(true);
  await vi.advanceTimersByTimeAsync(1000);
  await settled();
  store.failNextCommit('after');
  await a.call('add');
  await vi.advanceTimersByTimeAsync(1000);
  expect(await reading).toEqual([1, 2]);
  takeLogs();
});

test.each([
  [
    [
      { seq: 1, event: '1' },
      { seq: 2, event: '{' },
    ],
    'event 2 of counter "a" is damaged',
  ],
  [
    [
      { seq: 1, event: '1' },
      { seq: 3, event: '3' },
    ],
    'event 2 of counter "a" is missing',
  ],
])('a damaged or missing event is never skipped: %#', async (events, text) => {
  const { store, a } = await counters({ store: await hookedStore() });
  await store.backend.commit([writeOf({ type: 'counter', key: '"a"' }, 0, { row: { lastEvent: 2 } })]);
  store.hooks.events = async () => ({ firstEvent: 1, lastEvent: 3, events });
  expect(await failure(take(a.events()))).toMatchObject({ code: 'UNREADABLE', message: expect.stringContaining(text) });
});

test('a reading ends with its signal, its process or its actors, and leaves nothing behind', async () => {
  fakeTimers();
  const { actors, a, b } = await counters();
  const [abort, ended] = [new AbortController(), gate()];
  const aborted = failure(take(a.events({ signal: abort.signal })));
  const pid = spawn(() => take(a.events()).finally(ended.open));
  const stopped = take(b.events());
  await settled();
  abort.abort('enough');
  pid.kill();
  expect([await aborted, await ended]).toEqual(['enough', undefined]);
  await vi.advanceTimersByTimeAsync(2000);
  expect(labelled(actors.pid, 'feeds')[0].describe()).toEqual({ keys: 1 });
  await actors.stop();
  expect(await stopped).toEqual([]);
  expect(() => a.events()).toThrow('not running');
});
