import { memoryStore } from 'remuda/durable';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { counters, failure, hookedStore, labelled, reload, take } from '../../support/durable.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { gate, running, settled } from '../../support/processes.js';
import { writeOf } from '../../support/store-contract.js';

beforeEach(({ onTestFinished }) => {
  vi.useFakeTimers({ now: 0, toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
});

async function pass(ms) {
  await settled();
  await vi.advanceTimersByTimeAsync(ms);
  await settled();
}

const note = (turn, ...what) => void turn.state.push([Date.now(), ...what]);
const notes = (options) =>
  counters({ initial: () => [], timers: { note }, ...options, calls: { note, ...options?.calls } });
const notesOf = async (ref) => (await ref.snapshot()).state;
const RETRY = { attempts: 3, initial: 100, jitter: 0 };

describe('timers', () => {
  test('a timer fires once and on time, a second of its name replaces it, and one with an id stands beside it', async () => {
    const { run, a } = await notes();
    await run('a', (turn) => {
      turn.setTimer('note', 100, 'replaced');
      turn.setTimerWith({ id: '\0' }, 'note', 300, new Set([1n]));
      turn.setTimerWith({ id: 'x' }, 'note', 150, 'cancelled');
    });
    await run('a', (turn) => turn.setTimer('note', 200, 'named'));
    expect(await run('a', (turn) => [turn.cancelTimer('x'), turn.cancelTimer('x')])).toEqual([true, false]);
    await pass(5000);
    expect(await notesOf(a)).toEqual([
      [200, 'named'],
      [300, new Set([1n])],
    ]);
  });

  test('a timer fires on time though its actor has been unloaded', async () => {
    const { actors, run, a } = await notes({ idleTimeout: 100 });
    await run('a', (turn) => turn.setTimer('note', 10_500));
    await pass(5000);
    expect(actors.localKeys()).toEqual([]);
    await pass(6000);
    expect(await notesOf(a)).toEqual([[10_500]]);
  });

  test('timers that came due while the program was down fire in order, before the first call, and are reported late', async () => {
    const { actors, run, a } = await notes();
    const fired = eventsOn('durable:timer');
    await run('a', (turn) => [20, 10].map((delay) => turn.setTimerWith({ id: String(delay) }, 'note', delay, delay)));
    await actors.stop();
    await pass(1000);
    await actors.start();
    await a.call('note', 'call');
    expect(await notesOf(a)).toEqual([
      [1000, 10],
      [1000, 20],
      [1000, 'call'],
    ]);
    expect(fired.map(({ lateness }) => lateness)).toEqual([990, 980]);
  });

  test('a timer can set itself again, and calls get their turn between', async () => {
    const tick = (turn) => (turn.state.push(0) < 5 ? turn.setTimer('tick', 0) : undefined);
    const { run, a } = await notes({ timers: { tick } });
    await run('a', (turn) => turn.setTimer('tick', 0));
    await pass(2);
    expect(await run('a', (turn) => turn.state.length)).toBe(2);
    await pass(100);
    expect((await notesOf(a)).length).toBe(5);
  });

  test.each(['before', 'after'])("a timer's turn commits once when the store fails %s the commit", async (when) => {
    const { store, run, a } = await notes();
    await run('a', (turn) => turn.setTimer('note', 100));
    store.failNextCommit(when);
    await pass(5000);
    expect((await notesOf(a)).length).toBe(1);
    takeLogs();
  });

  test('a timer whose async turn is cut short stays, although the turn before it is committed meanwhile', async () => {
    const hang = gate();
    let tries = 0;
    const { store, actors, run, a } = await notes({
      store: await hookedStore(),
      timers: { note: (turn) => (tries++ ? note(turn) : hang) },
    });
    await run('a', (turn) => turn.setTimer('note', 10));
    const commit = store.hold('commit');
    const calls = [a.call('note')];
    await commit.reached;
    calls.push(a.call('note'));
    await pass(10);
    commit.release();
    await Promise.all(calls);
    labelled(actors.pid, 'counter')[0].kill();
    await pass(2000);
    expect((await notesOf(a)).length).toBe(3);
  });

  test('more due timers than one page holds all fire, behind a page of those that cannot', async () => {
    const store = await hookedStore();
    const timers = (dueAt) => [{ timer: '"t"', name: 'count', args: '[]', dueAt, attempts: 0 }];
    const stuck = Array.from({ length: 1000 }, (_, index) => ({ ...timers(-2)[0], timer: `"${index}"` }));
    await store.backend.commit([
      writeOf({ type: 'counter', key: '"newer"' }, 0, { row: { stateVersion: 2 }, timers: stuck }),
      writeOf({ type: 'counter', key: '"damaged' }, 0, { timers: timers(-2) }),
      ...Array.from({ length: 1100 }, (_, key) =>
        writeOf({ type: 'counter', key: String(key) }, 0, { timers: timers(-1) }),
      ),
    ]);
    const [keys, done] = [new Set(), gate()];
    await counters({ store, timers: { count: (turn) => void (keys.add(turn.key).size === 1100 && done.open()) } });
    await done;
    await pass(5000);
    expect(
      takeLogs()
        .map(({ key }) => key)
        .sort(),
    ).toEqual(['"damaged', 'newer']);
  });

  test.each([
    [(turn) => turn.setTimer('nope', 1), 'no timer named'],
    [(turn) => turn.setTimer('note', new Date()), 'takes a delay'],
    [(turn) => turn.setTimerWith({ id: 'x'.repeat(600) }, 'note', 1), '512 bytes'],
    [
      (turn) => Array.from({ length: 10_001 }, (_, id) => turn.setTimerWith({ id: `${id}` }, 'note', 1)),
      'over 10000 timers',
    ],
  ])('a mistake fails the turn: %#', async (handler, text) => {
    expect((await failure((await notes()).run('a', handler))).message).toContain(text);
  });
});

describe('sends', () => {
  test('they arrive once and in order, however many there are, without waiting for a poll', async () => {
    const { run, b } = await counters({ calls: { emit: (turn, n) => turn.emit(n) } });
    const numbers = Array.from({ length: 600 }, (_, n) => n);
    await Promise.all(numbers.map((n) => run('a', (turn) => turn.send(b, 'emit', n))));
    expect((await take(b.events(), 600)).map(({ event }) => event)).toEqual(numbers);
    await pass(3000);
    expect((await b.snapshot()).seq).toBe(600);
  });

  test('they wait in the store for a type that is not running, and an actor can send to itself', async () => {
    const { store, run, a } = await notes();
    const other = await notes({ store, type: 'other' });
    await other.actors.stop();
    await run('a', (turn) => turn.send(other.b, 'note', 'there') ?? turn.send(a, 'note', 'here'));
    await pass(3000);
    await other.actors.start();
    await pass(0);
    expect([await notesOf(a), await notesOf(other.b)]).toEqual([[[0, 'here']], [[3000, 'there']]]);
  });

  test.each([
    ['before', 1],
    ['after', 1],
    ['before', 2],
    ['after', 2],
  ])('a failure %s commit %i loses and doubles none', async (when, which) => {
    const { store, run, b } = await notes({ calls: { note: (turn) => note(turn) ?? arm(2) } });
    let isArmed = false;
    function arm(stage) {
      if (stage === which && !isArmed) store.failNextCommit(when);
      isArmed ||= stage === which;
    }
    await run('a', (turn) => turn.send(b, 'note') ?? arm(1));
    await pass(5000);
    expect([(await notesOf(b)).length, takeLogs()[0].level]).toEqual([1, 'error']);
  });

  test('one that throws holds up only the later ones of its sender, until it succeeds', async () => {
    const picky = (turn, what) => (Date.now() < 300 ? Promise.reject(new Error('not yet')) : note(turn, what));
    const { run, b } = await notes({ calls: { picky }, retry: RETRY });
    await run('a', (turn) => turn.send(b, 'picky', 'a1') ?? turn.send(b, 'note', 'a2'));
    await pass(50);
    await run('a', (turn) => turn.send(b, 'note', 'a3'));
    await run('c', (turn) => turn.send(b, 'note', 'c1'));
    await pass(1000);
    expect(await notesOf(b)).toEqual([
      [50, 'c1'],
      [300, 'a1'],
      [300, 'a2'],
      [300, 'a3'],
    ]);
    expect(takeLogs()).toMatchObject([
      { level: 'warn', text: 'The send "picky" of counter "b" will be tried again: Error: not yet' },
    ]);
  });

  test('a send to another store, to no actor or to no call fails the turn', async () => {
    const { run, b } = await notes();
    const far = await notes({ store: await running(memoryStore()) });
    const errors = await Promise.all(
      [
        [far.b, 'note'],
        ['b', 'note'],
        [b, 'nope'],
      ].map((args) => failure(run('a', (turn) => turn.send(...args)))),
    );
    expect(errors.map(({ message }) => message)).toEqual(
      ['different stores', 'takes a durable actor', 'no handler named'].map((text) => expect.stringContaining(text)),
    );
  });
});

describe.each(['timer', 'send'])('a %s that keeps throwing', (kind) => {
  async function setAside() {
    const state = { isMended: false, tries: [] };
    const flaky = (turn, what) =>
      state.isMended ? note(turn, what) : state.tries.push(Date.now()) && Promise.reject(new Error('broken\0'));
    const system = await notes({ calls: { flaky }, timers: { flaky, note }, retry: RETRY });
    const events = eventsOn('durable:set_aside');
    if (kind === 'timer')
      await system.run('b', (turn) => turn.setTimer('flaky', 1, 'x') ?? turn.setTimer('note', 400, 'next'));
    else await system.run('a', (turn) => turn.send(system.b, 'flaky', 'x') ?? turn.send(system.b, 'note', 'next'));
    await pass(10_000);
    await reload(system.actors);
    const [job] = await take(system.actors.setAside());
    expect(takeLogs().map(({ level }) => level)).toEqual(['warn', 'error']);
    return { ...system, state, events, job, whats: async () => (await notesOf(system.b)).map(([, what]) => what) };
  }

  test('is tried with backoff, and then set aside where it can be seen', async () => {
    const { state, events, job, whats } = await setAside();
    expect(state.tries.map((time) => time - state.tries[0])).toEqual([0, 100, 300]);
    expect(job).toEqual({
      id: expect.any(Number),
      key: 'b',
      kind,
      name: 'flaky',
      args: ['x'],
      attempts: 3,
      error: 'Error: broken\0',
    });
    expect([events, await whats()]).toMatchObject([[{ key: 'b', name: 'flaky' }], ['next']]);
  });

  test.each([
    ['retry', ['next', 'x']],
    ['discard', ['next']],
  ])('%s takes it off the list', async (method, expected) => {
    const { actors, state, job, whats } = await setAside();
    state.isMended = true;
    expect([await actors[method](job.id), await actors[method](job.id)]).toEqual([true, false]);
    await pass(0);
    expect([await whats(), await take(actors.setAside())]).toEqual([expected, []]);
  });
});
