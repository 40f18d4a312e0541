import fc from 'fast-check';
import { getState, isOverload, processInfo, stateMachine } from 'remuda';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { callTracer, setCallTracer } from '../../../../runtime/actor/call-tracer.js';
import { takeLogs } from '../../../support/logs.js';
import { gate, NORMAL, running } from '../../../support/processes.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A machine that postpones each item until it is in the state that the item wants, and then keeps the item's id. */
function define(options = {}) {
  const item = (machine, wanted, id) => (machine.state === wanted ? machine.data.push(id) && id : machine.postpone());
  return stateMachine({
    init: () => ({ state: 'a', data: [] }),
    states: { a: {}, b: {}, c: {} },
    calls: { item },
    casts: { go: (machine, state) => machine.nextState(state), repeat: (machine) => machine.repeatState() },
    info: (machine, [wanted, id]) => item(machine, wanted, id),
    ...options,
  });
}

const handledBy = async (pid) => (await getState(pid)).data;

test('every event is handled once, in the order of arrival, as soon as its state comes', async () => {
  const events = fc.array(
    fc.tuple(fc.constantFrom('go', 'repeat', 'call', 'cast', 'send'), fc.constantFrom('a', 'b', 'c')),
    { maxLength: 40, size: 'max' },
  );
  await fc.assert(
    fc.asyncProperty(events, async (list) => {
      const pid = await define().start();
      const [expected, replies] = [[], []];
      let [state, waiting] = ['a', []];
      for (const [id, [kind, wanted]] of list.entries()) {
        if (kind === 'go' || kind === 'repeat') pid.cast(kind, wanted);
        else if (kind === 'send') pid.send([wanted, id]);
        else if (kind === 'cast') pid.cast('item', wanted, id);
        else replies.push([id, pid.call('item', wanted, id).catch(({ code }) => code)]);
        if (kind === 'go') state = wanted;
        else if (kind !== 'repeat') waiting.push({ wanted, id });
        expected.push(...waiting.filter((item) => item.wanted === state).map((item) => item.id));
        waiting = waiting.filter((item) => item.wanted !== state);
      }
      expect(await handledBy(pid)).toEqual(expected);
      await pid.stop();
      for (const [id, reply] of replies) expect(await reply).toBe(expected.includes(id) ? id : 'EXITED');
      expect(vi.getTimerCount()).toBe(0);
    }),
  );
});

test('a call past maxPostponed is turned away as an overload, and leaves room for other events', async () => {
  const pid = await running(define({ maxPostponed: 1 }));
  const first = pid.call('item', 'b', 1);
  const error = await pid.call('item', 'b', 2).catch((thrown) => thrown);
  expect([error.code, isOverload(error)]).toEqual(['MAILBOX_FULL', true]);
  pid.cast('item', 'b', 3);
  pid.cast('go', 'b');
  const again = pid.call('item', 'a', 4);
  pid.cast('go', 'a');
  expect([await first, await again, await handledBy(pid)]).toEqual([1, 4, [1, 3, 4]]);
});

test('any other event past maxPostponed crashes the machine', async () => {
  const pid = await define({ maxPostponed: 2 }).start();
  for (const id of [1, 2, 3]) pid.cast('item', 'b', id);
  expect(await pid.exited).toMatchObject({ error: { code: 'MAILBOX_FULL' } });
  expect(takeLogs()).toMatchObject([{ state: 'a', cast: 'item', postponed: 2 }]);
});

test.each([
  ['is still handled', false, [1, 2]],
  ['is forgotten with dropExpired, and frees its place', true, [2, 3]],
])('a postponed call that has timed out %s', async (_, dropExpired, handled) => {
  const pid = await running(define({ mailbox: { dropExpired }, maxPostponed: 2 }));
  const expired = pid.callWith({ timeout: 100 }, 'item', 'b', 1).catch((error) => error);
  pid.call('item', 'b', 2);
  await vi.advanceTimersByTimeAsync(100);
  // The machine was not too busy to begin the call, so this is no overload.
  expect([(await expired).code, isOverload(await expired)]).toEqual(['CALL_TIMEOUT', false]);
  pid.call('item', 'b', 3).catch(() => {});
  pid.cast('go', 'b');
  expect(await handledBy(pid)).toEqual(handled);
});

test("a mailbox's capacity neither counts nor drops the events that are tried again", async () => {
  const entered = gate();
  const states = { a: {}, b: { enter: () => entered } };
  const pid = await running(define({ states, mailbox: { capacity: 1, overflow: 'drop_oldest' } }));
  for (const id of [1, 2, 3]) await (pid.cast('item', 'b', id) ?? getState(pid));
  pid.cast('go', 'b');
  await vi.advanceTimersByTimeAsync(0);
  pid.cast('item', 'b', 4);
  entered.open();
  expect([await handledBy(pid), processInfo(pid).mailboxLength]).toEqual([[1, 2, 3, 4], 0]);
});

test('a postponed call does not wait for a slow terminate', async () => {
  const flushed = gate();
  const pid = await define({ terminate: () => flushed }).start();
  const call = pid.call('item', 'b', 1);
  const stopped = pid.stop();
  await expect(call).rejects.toMatchObject({ code: 'EXITED', reason: NORMAL });
  flushed.open();
  await stopped;
});

test.each([false, true])(
  "each attempt at a call has a span in the caller's trace (dropExpired: %s)",
  async (dropExpired) => {
    const [spans, before] = [[], callTracer];
    let current: string | undefined;
    onTestFinished(() => setCallTracer(before));
    setCallTracer({
      capture: () => current,
      run(trace, _name, _actor, handle) {
        const span = { trace, ends: [] };
        spans.push(span);
        return handle((failure) => span.ends.push(failure?.error.code ?? 'ok'));
      },
    });
    const pid = await running(define({ mailbox: { dropExpired } }));
    current = 'patient';
    const patient = pid.call('item', 'c', 1);
    current = 'hasty';
    pid.callWith({ timeout: 100 }, 'item', 'never', 2).catch(() => {});
    current = undefined;
    pid.cast('go', 'b');
    await vi.advanceTimersByTimeAsync(100);
    pid.cast('go', 'c');
    await patient;
    const endsOf = (trace) => spans.filter((span) => span.trace === trace).map(({ ends }) => ends.join());
    expect(endsOf('patient')).toEqual(['ok', 'ok', 'ok']);
    expect(endsOf('hasty').slice(0, 2)).toEqual(['ok', 'CALL_TIMEOUT']);
  },
);
