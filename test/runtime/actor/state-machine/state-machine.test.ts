import {
  defer,
  getState,
  isDown,
  refuse,
  registry,
  replaceState,
  resume,
  stateMachine,
  supervisor,
  suspend,
} from 'remuda';
import { describe, expect, test } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { gate, NORMAL, puppet, running, settled } from '../../../support/processes.js';

/** A machine with the states `a` and `b`, whose call `run` and cast `run` run the function that they are given. */
function define({ a = {}, b = {}, ...rest } = {}) {
  const run = (machine, body) => body(machine);
  return stateMachine({
    init: () => ({ state: 'a', data: [] }),
    states: { a, b },
    calls: { run },
    internal: { run },
    ...rest,
  });
}

const toB = (machine) => machine.nextState('b');

describe('handlers', () => {
  test("a state's own handler takes the place of the common one", async () => {
    const log = [];
    const handlers = (owner) => ({
      enter: ({ state }, from) => log.push(`${owner} enter ${from}>${state}`),
      casts: { tell: (machine) => machine.nextEvent('note', `${owner} cast`) },
      internal: { note: (_, text) => log.push(text, `${owner} internal`) },
      info: (_, message) => log.push(`${owner} ${message}`),
    });
    const pid = await running(define({ a: handlers('own'), ...handlers('common') }));
    for (let round = 0; round < 2; round++) {
      pid.cast('tell');
      pid.send('info');
      await pid.call('run', toB);
    }
    expect(log).toEqual([
      ...['own enter a>a', 'own cast', 'own internal', 'own info'],
      ...['common enter a>b', 'common cast', 'common internal', 'common info'],
    ]);
  });

  test('the data can be replaced, and the actions can be destructured', async () => {
    const pid = await running(define());
    await pid.call('run', (machine) => {
      machine.data = 7;
    });
    await pid.call('run', ({ nextState }) => nextState('b'));
    expect(await getState(pid)).toEqual({ state: 'b', data: 7 });
  });

  test('a call is answered later, or refused, and its actions take effect all the same', async () => {
    const [pid, reply] = [await running(define()), defer()];
    const later = pid.call('run', ({ nextState }) => nextState('b') ?? reply);
    expect(await pid.call('run', ({ state }) => reply.resolve(state) ?? 'now')).toBe('now');
    expect(await later).toBe('b');
    await expect(pid.call('run', ({ nextState }) => nextState('a') ?? refuse('no'))).rejects.toBe('no');
    const thrown = pid.call('run', async (machine) => {
      machine.postpone();
      machine.data.push(machine.state);
      toB(machine);
      throw refuse('never');
    });
    await expect(thrown).rejects.toBe('never');
    expect(await getState(pid)).toEqual({ state: 'b', data: ['a'] });
  });

  test('the next event waits for an async handler and an async enter, but the reply does not wait for enter', async () => {
    const [handled, entered, log] = [gate(), gate(), []];
    const pid = await running(define({ b: { enter: () => entered.then(() => log.push('entered')) } }));
    const reply = pid.call('run', (machine) => handled.then(() => toB(machine) ?? 'reply'));
    const next = pid.call('run', ({ state }) => log.push(state));
    await settled().then(handled.open);
    expect([await reply, log]).toEqual(['reply', []]);
    entered.open();
    await next;
    expect(log).toEqual(['entered', 'b']);
  });

  test('an event with no handler in this state fails its caller, or is logged', async () => {
    const pid = await running(define({ b: { calls: { ask() {} }, casts: { tell() {} } } }));
    const inState = expect.stringContaining('state "a"');
    pid.cast('tell');
    pid.send('hello');
    await expect(pid.call('ask')).rejects.toMatchObject({ code: 'UNKNOWN_CALL', message: inState });
    expect(takeLogs()).toMatchObject([
      { level: 'warn', cast: 'tell', text: inState },
      { level: 'warn', message: 'hello', text: inState },
    ]);
    expect(() => pid.cast('nothing')).toThrow('no call or cast named "nothing"');
  });

  test('an internal event cannot be sent from outside, and one with no handler is a crash', async () => {
    const pid = await running(define({ b: { internal: { secret() {} } } }));
    await expect(pid.call('secret')).rejects.toMatchObject({ code: 'UNKNOWN_CALL' });
    pid.cast('run', (machine) => machine.nextEvent('secret'));
    expect(await pid.exited).toMatchObject({ error: { code: 'UNKNOWN_CALL' } });
    expect(takeLogs()).toMatchObject([{ state: 'a', internal: 'secret' }]);
  });

  test('a DOWN that was postponed is still a DOWN', async () => {
    const [other, heard] = [await puppet(), gate()];
    const pid = await running(
      define({ a: { info: (m) => m.postpone() }, info: (_, down) => heard.open(isDown(down)) }),
    );
    await pid.call('run', ({ self }) => self.monitor(other.pid));
    other.exit();
    pid.cast('run', toB);
    expect(await heard).toBe(true);
  });

  test('an endless chain of internal events lets other work run, and can be killed', async () => {
    const again = (machine) => machine.nextEvent('run', again);
    const pid = await define().start();
    await pid.call('run', again);
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    pid.kill();
    expect(await pid.exited).toEqual({ kind: 'killed' });
  });
});

describe('its life', () => {
  test('finish sends the reply, drops the actions and runs terminate', async () => {
    const ended = gate();
    const pid = await define({ terminate: ({ state, data }, reason) => ended.open([state, data, reason]) }).start();
    expect(await pid.call('run', (machine) => toB(machine) ?? machine.self.finish() ?? 'last')).toBe('last');
    expect(await ended).toEqual(['a', [], NORMAL]);
  });

  test('a crash report names the key, the state and the call, even one that was postponed', async () => {
    const machines = await running(registry({ child: define() }));
    const pid = await machines.getOrStart('lot-7');
    const call = pid.call('run', (machine) => (machine.state === 'a' ? machine.postpone() : Promise.reject('boom')));
    pid.cast('run', toB);
    await expect(call).rejects.toMatchObject({ code: 'EXITED', cause: 'boom' });
    expect(takeLogs()).toMatchObject([{ key: 'lot-7', state: 'b', call: 'run', err: 'boom' }]);
  });

  test('a supervisor restarts it in its first state, under its name', async () => {
    const kind = define();
    const name = kind.named('machine');
    const tree = await running(supervisor({ children: [kind.child({ name })] }));
    await name.call('run', toB);
    name.pid.kill();
    await tree.children();
    expect(await name.call('run', ({ state, self }) => [state, kind.pidOf(self)])).toEqual(['a', name.pid]);
  });

  test('the first enter runs after the start, so its failure is a crash', async () => {
    const pid = await define({ enter: () => Promise.reject('boom') }).start();
    expect([await pid.exited, takeLogs()]).toMatchObject([{ error: 'boom' }, [{ state: 'a' }]]);
  });

  test('replaceState checks the state, and is no transition', async () => {
    const pid = await running(define({ b: { enter: ({ data }) => data.push('entered') } }));
    await expect(replaceState(pid, () => ({ state: 'c' }))).rejects.toThrow("there is no state 'c'");
    await expect(replaceState(pid, () => 'b')).rejects.toThrow('must return { state, data }');
    await replaceState(pid, ({ data }) => ({ state: 'b', data }));
    expect(await getState(pid)).toEqual({ state: 'b', data: [] });
  });

  test('a suspension waits for the inserted events, and holds back the rest', async () => {
    const pid = await running(define());
    pid.cast('run', (machine) => machine.nextEvent('run', toB));
    await suspend(pid);
    pid.cast('run', ({ data }) => data.push('resumed'));
    expect(await getState(pid)).toEqual({ state: 'b', data: [] });
    await resume(pid);
    expect(await getState(pid)).toEqual({ state: 'b', data: ['resumed'] });
  });

  test('formatState gives what the observer shows', async () => {
    const pid = await running(define({ formatState: ({ state, data }) => `${state} with ${data.length}` }));
    expect(pid.behaviour.formatState()).toBe('a with 0');
  });
});

describe('bad input', () => {
  test.each([
    [{ states: {} }, 'at least one state'],
    [{ a: { call: {} } }, 'unknown option "states.a.call"'],
    [{ a: { casts: { tell: 1 } } }, 'option "states.a.casts.tell": expected a function'],
    [{ maxPostponed: 0 }, 'option "maxPostponed"'],
    [{ init: () => 'a' }, 'init must return { state, data }'],
    [{ init: async () => ({ state: 'toString' }) }, "init: there is no state 'toString' (the states are a, b)"],
    [{ init: (machine) => machine.postpone() }, 'postpone() cannot be used in init'],
  ])('the start fails with %o', async (options, message) => {
    await expect(define(options).start()).rejects.toThrow(message);
  });

  test.each([
    ["nextState(): there is no state 'c'", (machine) => machine.nextState('c')],
    ["no state has a handler for the internal event 'nothing'", (machine) => machine.nextEvent('nothing')],
    ['stateTimeout() takes milliseconds', (machine) => machine.stateTimeout('1s', 'run')],
    ["namedTimeout() takes the timeout's name first", (machine) => machine.namedTimeout(1000, 'run')],
    ['"run" was both postponed and answered', (machine) => machine.postpone() && 'reply'],
    ['nextState() cannot be used in enter', toB],
  ])('the machine crashes with: %s', async (message, body) => {
    const pid = await define({ b: { enter: toB } }).start();
    pid.call('run', body).catch(() => {});
    expect((await pid.exited).error.message).toContain(message);
    expect(takeLogs()).toHaveLength(1);
  });

  test('an action after the end of its handler throws, and does not join another transition', async () => {
    const pid = await running(define());
    const stale = await pid.call('run', (machine) => machine);
    await pid.call('run', () => expect(() => toB(stale)).toThrow('after its callback had finished'));
    expect(await getState(pid)).toMatchObject({ state: 'a' });
  });
});
