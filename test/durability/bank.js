// The accounts. Every turn that changes one emits one event, so an account's events are the record of what was applied.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { durableActors } from 'remuda/durable';

/** The nonce tells one run of a turn from another, so the reply of a run that was lost matches no stored event. */
function record(turn, fields, change) {
  const { state } = turn;
  state.balance += change;
  const event = { ...fields, change, balance: state.balance, at: Date.now(), pid: process.pid, nonce: randomUUID() };
  state.seq = turn.emit(event);
  return { seq: state.seq, event };
}

/** A turn is refused only when it has made all its changes, so each refusal tests the rollback. */
function unlessOverdrawn(turn, reply) {
  if (turn.state.balance < 0) throw new Error('Refused: the account would be overdrawn');
  return reply;
}

function endHold(turn, fields) {
  const amount = turn.state.holds[fields.hold] ?? 0;
  delete turn.state.holds[fields.hold];
  return record(turn, fields, amount);
}

export function bank({ store, node, opening }) {
  const failed = new Set();
  /** Fails a send or a timer the first time that this program runs it. */
  function failOnce(id) {
    if (failed.has(id)) return;
    failed.add(id);
    throw new Error('A passing fault');
  }

  const accounts = durableActors({
    type: 'account',
    store,
    node,
    idleTimeout: 50,
    retry: { initial: 10, max: 50, attempts: 1000 },
    retention: { events: 100_000_000 },
    initial: () => ({ seq: 0, balance: opening, holds: {} }),
    calls: {
      read: ({ state: { seq, balance } }) => ({ seq, balance }),
      pay(turn, { call, to, amount, isFlaky, isSlow }) {
        const reply = record(turn, { type: 'paid', call, to }, -amount);
        turn.send(accounts.of(to), 'credit', { payment: call, from: turn.key, amount, isFlaky });
        return isSlow ? sleep(5).then(() => unlessOverdrawn(turn, reply)) : unlessOverdrawn(turn, reply);
      },
      credit(turn, { payment, from, amount, isFlaky }) {
        record(turn, { type: 'credited', payment, from }, amount);
        if (isFlaky) failOnce(payment);
      },
      hold(turn, { call, amount, delay, isFlaky, isSlow }) {
        const dueAt = Date.now() + delay;
        turn.state.holds[call] = amount;
        turn.setTimerWith({ id: call }, 'release', delay, { hold: call, isFlaky, isSlow });
        return unlessOverdrawn(turn, record(turn, { type: 'held', call, dueAt }, -amount));
      },
      cancel(turn, { call, hold }) {
        if (!turn.cancelTimer(hold)) throw new Error('Refused: there is no such hold');
        return endHold(turn, { type: 'cancelled', call, hold });
      },
    },
    timers: {
      release(turn, { hold, isFlaky, isSlow }) {
        endHold(turn, { type: 'released', hold });
        if (isFlaky) failOnce(hold);
        return isSlow ? sleep(5) : undefined;
      },
    },
  });
  return accounts;
}
