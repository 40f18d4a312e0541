import { getState, resume, stateMachine, suspend } from 'remuda';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { running } from '../../../support/processes.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const advance = (ms) => vi.advanceTimersByTimeAsync(ms);

/** Starts a machine whose call `run` runs the function that it is given, and whose event `note` keeps its argument. */
async function start(options = {}) {
  const notes = [];
  const kind = stateMachine({
    init: () => ({ state: 'a' }),
    states: { a: {}, b: {} },
    calls: { run: (machine, body) => body(machine) },
    internal: { note: (_, text) => notes.push(text) },
    ...options,
  });
  const pid = await running(kind);
  return { pid, notes, run: (body) => pid.call('run', body) };
}

function startAll(machine) {
  machine.eventTimeout(100, 'note', 'event');
  machine.stateTimeout(200, 'note', 'state');
  machine.namedTimeout('x', 300, 'note', 'named');
}

test.each([
  ['a system call', ({ pid }) => getState(pid), ['event', 'state', 'named']],
  ['an event', ({ run }) => run(() => {}), ['state', 'named']],
  ['naming the present state', ({ run }) => run((m) => m.nextState('a')), ['state', 'named']],
  ['a repeat of the state', ({ run }) => run((m) => m.repeatState()), ['state', 'named']],
  ['a change of state', ({ run }) => run((m) => m.nextState('b')), ['named']],
  ['cancelStateTimeout', ({ run }) => run((m) => m.cancelStateTimeout()), ['named']],
  ['cancelNamedTimeout', ({ run }) => run((m) => m.cancelNamedTimeout('x')), ['state']],
  ['a time of Infinity', ({ run }) => run((m) => m.namedTimeout('x', Infinity, 'note')), ['state']],
  ['a new start', ({ run }) => run((m) => m.namedTimeout('x', 1, 'note', 'new')), ['new', 'state']],
  ['another name', ({ run }) => run((m) => m.namedTimeout('y', 1, 'note', 'y')), ['y', 'state', 'named']],
])('the timeouts that outlast %s fire', async (_, disturb, fired) => {
  const machine = await start();
  await machine.run(startAll);
  await disturb(machine);
  await advance(300);
  expect(machine.notes).toEqual(fired);
});

test("a state timeout that is set with a change of state is the new state's, and enter's takes its place", async () => {
  const { run, notes } = await start({ states: { a: {}, b: { enter: (m) => m.stateTimeout(50, 'note', 'enter') } } });
  for (const state of ['b', 'a']) {
    await run((machine) => machine.stateTimeout(100, 'note', state) ?? machine.nextState(state));
    await advance(100);
  }
  expect(notes).toEqual(['enter', 'a']);
});

test('a timeout that is cancelled after its time has come is not handled, and cancels no event timeout', async () => {
  const { pid, run, notes } = await start();
  await run((machine) => machine.stateTimeout(100, 'note', 'stale'));
  await suspend(pid);
  run((machine) => machine.nextState('b') ?? machine.eventTimeout(100, 'note', 'event'));
  await advance(100);
  await resume(pid);
  await advance(100);
  expect(notes).toEqual(['event']);
});

test('a timeout of zero or less comes after the inserted events, and before the mailbox', async () => {
  const { run, notes } = await start();
  run((machine) => {
    machine.namedTimeout('x', -5, 'note', 'named');
    machine.stateTimeout(0, 'note', 'state');
    machine.eventTimeout(0, 'note', 'cancelled by the others');
    machine.nextEvent('note', 'inserted');
  });
  await run(() => notes.push('mailbox'));
  expect(notes).toEqual(['inserted', 'named', 'state', 'mailbox']);
});

test('a timer can replace a timeout of zero that is still due', async () => {
  const notes = [];
  const internal = { note: (_, text) => notes.push(text), delay: (m) => m.stateTimeout(100, 'note', 'timer') };
  const { run } = await start({ internal });
  await run((machine) => machine.stateTimeout(0, 'note', 'zero') ?? machine.nextEvent('delay'));
  await advance(100);
  expect(notes).toEqual(['timer']);
});

test('init can start timeouts, and a kill leaves no timer', async () => {
  const { pid, notes } = await start({ init: (machine) => startAll(machine) ?? { state: 'a' } });
  await advance(100);
  pid.kill();
  expect([notes, vi.getTimerCount()]).toEqual([['event'], 0]);
});
