import { expect, test } from 'vitest';
import { OPENING, violationsOf } from './check.js';

const paid = (call, change) => ({ type: 'paid', call, to: 'b', change });
const credited = (payment, change) => ({ type: 'credited', payment, from: 'a', change });
const held = { type: 'held', call: 'h', dueAt: 50, change: -5 };
const released = { type: 'released', hold: 'h', at: 50, change: 5 };

const A = [paid('p', -10), paid('q', -20), held, released];
const B = [credited('p', 10), credited('q', 20)];

function accountOf(events) {
  let balance = OPENING;
  const entries = events.map((event, index) => {
    balance += event.change;
    return { seq: index + 1, event: { ...event, balance } };
  });
  return { state: { seq: entries.length, balance, holds: {} }, entries };
}

/** Judges two accounts that have these events. `alter` adds what the clients were told, or changes the store. */
function judge({ a = A, b = B, alter = (_history) => {} }) {
  const accounts = { a: accountOf(a), b: accountOf(b) };
  const history = { accounts, calls: [], readers: [{ account: 'a', entries: [...accounts.a.entries] }] };
  alter(history);
  return [...new Set(violationsOf(history).map(({ rule }) => rule))];
}

const [P, Q] = accountOf(A).entries;
const ack = (reply, startedAt = 0, endedAt = 10) => ({ outcome: 'acknowledged', reply, startedAt, endedAt });
const failure = (outcome) => ({ outcome, startedAt: 0 });

/** `attempts` holds the attempts of each call, by its id. */
const told = (attempts) => ({
  alter: ({ calls }) =>
    calls.push(...Object.entries(attempts).map(([id, attempts]) => ({ id, account: 'a', attempts }))),
});
const read = (change) => ({ alter: ({ readers }) => change(readers[0]) });

test.for([
  ['a sound history', told({ p: [ack(P)], q: [ack(Q, 20, 30)], r: [failure('refused')] })],
  ['a late repeat that gets the first reply', told({ p: [ack(P), ack(P, 40, 50)], q: [ack(Q, 20, 30)] })],
  [
    'an unknown outcome, applied or not',
    told({ p: [failure('unknown'), failure('refused')], r: [failure('unknown')] }),
  ],
  ['a read that overlaps a change', told({ p: [ack(P)], r: [ack({ seq: 0, balance: OPENING }, 5, 15)] })],
  ['a hold that is cancelled', { a: [held, { type: 'cancelled', hold: 'h', at: 1, change: 5 }], b: [] }],
])('the check accepts %s', ([, history]) => {
  expect(judge(history)).toEqual([]);
});

test.for([
  ['a call that is applied twice', { a: [...A, A[0]], b: [...B, B[0]] }, ['applied once']],
  ['a reply to a call that is lost', told({ r: [ack({ ...P, seq: 9 })] }), ['acknowledged is stored']],
  ["another call's reply", told({ q: [ack(P)] }), ['acknowledged is stored']],
  ['the reply of a lost run', told({ p: [ack({ seq: 1, event: { ...P.event, at: 1 } })] }), ['acknowledged is stored']],
  ['a read of a balance that never was', told({ r: [ack({ seq: 1, balance: 7 })] }), ['acknowledged is stored']],
  ['a refused call that is applied', told({ p: [failure('refused')] }), ['failed is not applied']],
  ['an undelivered call that is applied', told({ p: [failure('not delivered')] }), ['failed is not applied']],
  ['a stale read', told({ p: [ack(P)], r: [ack({ seq: 0, balance: OPENING }, 20, 30)] }), ['no stale reply']],
  ['a call that is applied before an earlier one', told({ q: [ack(Q)], p: [ack(P, 20, 30)] }), ['no stale reply']],
  ['a lost send', { b: B.slice(1) }, ['constant total', 'sends once and in order']],
  ['a send that arrives twice', { b: [...B, B[1]] }, ['constant total', 'sends once and in order']],
  ['sends that change places', { b: B.toReversed() }, ['sends once and in order']],
  ['a lost timer', { a: [held], b: [] }, ['constant total', 'timers fire once']],
  ['a timer that fires twice', { a: [...A, { ...released, change: 0 }] }, ['timers fire once']],
  ['an early timer', { a: [held, { ...released, at: 49 }], b: [] }, ['timers fire once']],
  ['a state that is ahead of its events', { alter: ({ accounts }) => accounts.b.state.seq++ }, ['whole turns']],
  ['a gap in the numbers', { alter: ({ accounts }) => accounts.b.entries[1].seq++ }, ['whole turns']],
  ['a turn on a stale state', { alter: ({ accounts }) => accounts.b.entries[0].event.balance++ }, ['whole turns']],
  ['a reader that misses an event', read(({ entries }) => entries.splice(1, 1)), ['readers see each event']],
  ['a reader that stops short', read(({ entries }) => entries.pop()), ['readers see each event']],
  ['a reader that gets an event twice', read(({ entries }) => entries.push(Q)), ['readers see each event']],
  ['a reader that fails', read((reader) => Object.assign(reader, { error: 'gone' })), ['readers see each event']],
])('the check finds %s', ([, history, rules]) => {
  expect(judge(history)).toEqual(rules);
});
