import { AsyncLocalStorage } from 'node:async_hooks';
import { containStrayErrors, refuse } from 'remuda';
import { durableActors, memoryStore } from 'remuda/durable';
import { describe, expect, onTestFinished, test } from 'vitest';
import { owningTurn } from '../../../runtime/process/ownership.js';
import { counters, failure, hookedStore, labelled, reload, take } from '../../support/durable.js';
import { handleContract } from '../../support/lifecycle-contract.js';
import { takeLogs } from '../../support/logs.js';
import { eventually, gate, running, settled } from '../../support/processes.js';

describe('a turn is one transaction', () => {
  test('what it has changed outlives the actor', async () => {
    const { actors, a, b } = await counters();
    expect([await a.call('add', 2), await a.call('add', 3), await b.call('get')]).toEqual([2, 5, 0]);
    await reload(actors);
    expect([await a.call('get'), await a.snapshot()]).toEqual([5, { seq: 2, state: { value: 5 } }]);
  });

  test.each([
    [
      'throws',
      (error) => {
        throw error;
      },
    ],
    ['rejects', (error) => Promise.reject(error)],
    ['refuses', refuse],
  ])('one that %s changes nothing, and the turns around it commit', async (_how, fail) => {
    const { store, run, a, b } = await counters({ store: await hookedStore(), timers: { ring() {} } });
    const error = new RangeError('no');
    const bad = (turn) => {
      turn.state.value = 99;
      turn.emit('lost');
      turn.setTimer('ring', 1000);
      turn.send(b, 'add');
      turn.delete();
      return fail(error);
    };
    expect(await Promise.all([a.call('add'), failure(run('a', bad)), a.call('add')])).toEqual([1, error, 2]);
    expect(await take(a.events(), 2)).toEqual([
      { seq: 1, event: 1 },
      { seq: 2, event: 2 },
    ]);
    expect(await store.backend.due({ type: 'counter', until: Infinity, limit: 9 })).toEqual([]);
  });

  test.each([
    [(turn) => void Object.assign(turn.state, { items: [1, { done() {} }] }), 'UNSTORABLE', 'state.items[1].done'],
    [
      (turn) => void Object.assign(turn.state, { notes: { a: 'x', b: 'x'.repeat(2000) } }),
      'TOO_LARGE',
      'state.notes.b',
    ],
    [(turn) => turn.emit({ at: new URL('http://a') }), 'UNSTORABLE', 'event.at'],
    [() => new Map([['k', Symbol()]]), 'UNSTORABLE', "reply.get('k')"],
  ])('a value that cannot be stored fails its turn, and the error has its path: %#', async (bad, code, path) => {
    const { run, a } = await counters({ maxSize: 1000 });
    const error = await failure(run('a', (turn) => ++turn.state.value && bad(turn)));
    expect(error).toMatchObject({ code, path, message: expect.stringContaining(path) });
    expect(await a.call('get')).toBe(0);
  });

  test('arguments that cannot be stored are refused before any turn', async () => {
    const { actors, a } = await counters();
    expect(await failure(a.call('add', () => {}))).toMatchObject({ code: 'UNSTORABLE', path: 'arguments[0]' });
    expect([await failure(a.call('nope')), await failure(a.call('remuda:delete'))]).toMatchObject([
      { code: 'UNKNOWN_CALL' },
      { code: 'UNKNOWN_CALL' },
    ]);
    expect(actors.localKeys()).toEqual([]);
  });

  test('no reference is shared with a caller, with another key or with a later turn', async () => {
    const shared = { list: [] };
    const { run, a, b } = await counters({
      initial: () => shared,
      calls: { push: (turn, item) => turn.state.list.push(item) && turn.state.list },
    });
    const item = { n: 1 };
    const pushed = a.call('push', item);
    item.n = 2;
    (await pushed).push('by the caller');
    const kept = gate();
    await run('a', kept.open);
    const leaked = await kept;
    leaked.state.list.push('late');
    expect(takeLogs()).toMatchObject([{ level: 'warn', text: expect.stringContaining('await the work') }]);
    expect(() => leaked.emit('late')).toThrow(expect.objectContaining({ code: 'TURN_ENDED' }));
    expect([await a.call('push', 0), await b.call('push', 0), shared]).toEqual([[{ n: 1 }, 0], [0], { list: [] }]);
  });

  test('an async turn holds up the next, which sees its result', async () => {
    const { run, a } = await counters();
    const proceed = gate();
    const slow = run('a', async (turn) => void Object.assign(turn, { state: { value: await proceed } }));
    const next = a.call('add');
    await settled();
    proceed.open(10);
    expect([await slow, await next]).toEqual([undefined, 11]);
  });

  test('a turn that hangs is given up, and what it does afterwards has no effect', async () => {
    const { run, a } = await counters({ turnTimeout: 5 });
    const done = gate();
    const hang = async (turn) => {
      await new Promise((resolve) => turn.signal.addEventListener('abort', resolve));
      turn.state.value = 99;
      done.open(turn.signal.reason);
    };
    const error = await failure(run('a', hang));
    expect([error.code, await done, await a.call('add')]).toEqual(['TURN_TIMEOUT', error, 1]);
    takeLogs();
  });

  test('a stray error fails only the turn that raised it, and is logged if that turn has ended', async () => {
    onTestFinished(containStrayErrors());
    const { run, a } = await counters();
    const [error, began, proceed] = [new Error('stray'), gate(), gate()];
    const earlier = gate();
    await run('a', () => earlier.open(owningTurn().owner));
    const innocent = run('a', () => began.open() ?? proceed);
    await began;
    (await earlier).crash(error);
    proceed.open('fine');
    const guilty = run('a', async (turn) => {
      turn.state.value = await Promise.resolve(99);
      owningTurn().owner.crash(error);
    });
    expect([await innocent, await failure(guilty), await a.call('get')]).toEqual(['fine', error, 0]);
    expect(takeLogs()).toMatchObject([{ err: error, text: expect.stringContaining('after it had ended') }]);
  });

  test('a turn whose call times out is told that it may be in a circle', async () => {
    const { run, a, b } = await counters({ calls: { ask: () => a.call('get') } });
    const error = await failure(run('a', () => b.callWith({ timeout: 5 }, 'ask')));
    expect(error.message).toContain('If it was calling counter "a" too');
  });

  test('a turn that calls its own actor is told so before its first await, even without containment', async () => {
    const { run, a } = await counters();
    expect((await failure(run('a', () => a.call('get')))).message).toContain('use turn.send');
  });

  test('a turn that calls its own actor is told so at once', async () => {
    onTestFinished(containStrayErrors());
    const { run, a, b } = await counters();
    expect(await failure(run('a', async () => (await b.call('get')) + (await a.call('get'))))).toMatchObject({
      code: 'CALLING_SELF',
    });
  });

  test('a store that one turn enters is not seen by the next', async () => {
    const { run } = await counters();
    const storage = new AsyncLocalStorage();
    onTestFinished(() => storage.disable());
    expect(await Promise.all([run('a', () => storage.enterWith('mine')), run('a', () => storage.getStore())])).toEqual([
      undefined,
      undefined,
    ]);
  });
});

describe('nothing is seen before it is safe', () => {
  test('no reply, error, event or send leaves before the commit, not even a reply that only read', async () => {
    const { store, run, a, b } = await counters({ store: await hookedStore() });
    await b.call('get');
    const commit = store.hold('commit');
    const seen = [];
    const first = [run('a', (turn) => turn.send(b, 'add')), a.call('add'), take(a.events(), 1)];
    await commit.reached;
    const later = [a.call('get'), failure(run('a', (turn) => Promise.reject(turn.state.value)))];
    for (const promise of [...first, ...later]) promise.then((value) => seen.push(value));
    await settled();
    expect([seen, (await a.snapshot()).state.value]).toEqual([[], 0]);
    commit.release();
    expect(await Promise.all(later)).toEqual([1, 1]);
    await Promise.all([...first, take(b.events(), 1)]);
  });

  test('turns go on during a commit, and the next transaction carries those of every actor', async () => {
    const { store, a, b } = await counters({ store: await hookedStore() });
    await Promise.all([a.call('get'), b.call('get')]);
    const first = store.hold('commit');
    const replies = [a.call('add')];
    await first.reached;
    replies.push(a.call('add'), b.call('add'), a.call('add'));
    await settled();
    const second = store.hold('commit');
    first.release();
    const [writes] = await second.reached;
    expect(writes.map(({ key, change }) => [key, change.events.length]).sort()).toEqual([
      ['"a"', 2],
      ['"b"', 1],
    ]);
    second.release();
    expect(await Promise.all(replies)).toEqual([1, 2, 1, 3]);
  });

  test('more turns than one transaction takes are all answered, in order', async () => {
    const { a } = await counters();
    const counts = Array.from({ length: 2500 }, (_, index) => index + 1);
    expect(await Promise.all(counts.map(() => a.call('add')))).toEqual(counts);
  });
});

describe('keys', () => {
  test('keys are data, and only those with a stored state are listed', async () => {
    const { actors, run } = await counters({ initial: (key) => ({ value: 0, key }) });
    const keys = ['', '__proto__', "'; --", 'a\0b', '\ud800', '7', 7, 7n, null, [1, ['x']], { b: 1, a: 'y' }];
    for (const key of keys) await actors.of(key).call('add');
    await actors.of('only read').call('get');
    await reload(actors);
    for (const key of keys) expect(await run(key, (turn) => [turn.key, turn.state])).toEqual([key, { value: 1, key }]);
    const listed = await take(actors.keys());
    expect([listed.length, listed]).toEqual([keys.length, expect.arrayContaining(keys)]);
    expect(await take(actors.keys({ after: listed[3] }))).toEqual(listed.slice(4));
    expect(() => actors.of('世'.repeat(700))).toThrow('2048 bytes');
  });

  test('a listing goes on past its first page', async () => {
    const { actors } = await counters();
    await Promise.all(Array.from({ length: 1001 }, (_, key) => actors.of(key).call('add')));
    expect(new Set(await take(actors.keys())).size).toBe(1001);
  });

  test('an idle actor is unloaded, and comes back as it was', async () => {
    const { actors, a } = await counters({ idleTimeout: 4 });
    await a.call('add');
    await eventually(() => actors.localKeys()).toEqual([]);
    expect(await a.call('add')).toBe(2);
  });

  test('deleting removes the state, the timers and the events, and the sends of that turn still go', async () => {
    const { store, actors, run, a, b } = await counters({ store: await hookedStore(), timers: { ring() {} } });
    await Promise.all([a.call('add'), run('a', (turn) => turn.setTimer('ring', 60_000))]);
    await run('a', (turn) => turn.delete() ?? turn.send(b, 'add'));
    await take(b.events(), 1);
    expect(await store.backend.load({ type: 'counter', key: '"a"' })).toMatchObject({
      row: { state: undefined },
      timers: [],
    });
    await b.delete();
    expect([await take(actors.keys()), await a.call('get'), await b.call('add')]).toEqual([[], 0, 1]);
  });
});

describe('its lifecycle', () => {
  const make = async () =>
    durableActors({ type: 'a', store: await running(memoryStore()), initial: () => 0, calls: {} });
  describe('the actors', () => handleContract({ make }));
  describe('a store', () => handleContract({ make: () => memoryStore() }));

  test('a stop commits and answers the calls that have been made', async () => {
    const { actors, run, a } = await counters();
    const [began, proceed] = [gate(), gate()];
    const replies = [run('a', () => began.open() ?? proceed), a.call('add')];
    await began;
    const stopped = actors.stop();
    await settled();
    proceed.open('done');
    expect(await Promise.all([...replies, stopped])).toEqual(['done', 1, undefined]);
    expect(await failure(a.call('add'))).toMatchObject({
      code: 'NOT_DELIVERED',
      message: expect.stringContaining('not running'),
    });
  });

  test.each(['counter', 'shard', 'region'])(
    'a caller sees only a delay when its %s is killed during the commit',
    async (label) => {
      const { store, actors, a } = await counters({ store: await hookedStore() });
      const commit = store.hold('commit');
      const reply = a.call('add');
      await commit.reached;
      labelled(actors.pid, label)[0].kill();
      commit.release();
      expect([await reply, await a.call('get')]).toEqual([1, 1]);
      takeLogs();
    },
  );

  test('mistakes in the options are named', async () => {
    const options = { type: 'a', store: memoryStore(), initial: () => 0, calls: {} };
    await expect(durableActors(options).start()).rejects.toThrow('put the store before them');
    expect(() => durableActors({ ...options, store: 'a.db' })).toThrow('expected sqliteStore');
    expect(() => durableActors({ ...options, retention: { days: 1 } })).toThrow('retention.days');
    expect(() => durableActors({ ...options, calls: { 'remuda:wake'() {} } })).toThrow('do not begin with');
  });
});
