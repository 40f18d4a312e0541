// The rules that a history must keep. They compare what the clients were told with what the store holds in the end.
import { isDeepStrictEqual } from 'node:util';

/** The balance with which each account begins. */
export const OPENING = 200;

export interface Entry {
  seq: number;
  event: {
    type: 'paid' | 'credited' | 'held' | 'released' | 'cancelled';
    /** What the turn added to the balance, and the balance after it. */
    change: number;
    balance: number;
    at: number;
    /** The id of the call, in an event that a client's call has caused. */
    call?: string;
    to?: string;
    from?: string;
    payment?: string;
    hold?: string;
    dueAt?: number;
  };
}

export interface Attempt {
  outcome: 'acknowledged' | 'refused' | 'not delivered' | 'unknown';
  startedAt: number;
  endedAt?: number;
  /** A change is answered with its entry, and a read with the balance and the number of the latest event. */
  reply?: Entry | { seq: number; balance: number };
  error?: { code?: string; message: string };
}

export interface Call {
  id: string;
  account: string;
  name: string;
  attempts: Attempt[];
}

export interface Reader {
  account: string;
  entries: Entry[];
  error?: string;
}

export interface History {
  calls: Call[];
  readers: Reader[];
  /** The store, once no timer or send is pending. */
  accounts: Record<string, { state: { seq: number; balance: number; holds: object }; entries: Entry[] }>;
}

export interface Violation {
  rule: keyof typeof RULES;
  detail: string;
}

const show = (value) => JSON.stringify(value) ?? 'nothing';
const eventsOf = ({ entries }, ...types) =>
  entries.map(({ event }) => event).filter(({ type }) => types.includes(type));
const acknowledged = ({ attempts }: Call) => attempts.filter(({ outcome }) => outcome === 'acknowledged');

function groupBy<T>(items: T[], keyOf: (item: T) => unknown): Map<unknown, T[]> {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

/** The stored entries of each call that was applied, by its id. */
export function appliedIn({ accounts }: History) {
  const entries = Object.values(accounts).flatMap(({ entries }) => entries.filter(({ event }) => event.call));
  return groupBy(entries, ({ event }) => event.call);
}

function firstDifference(actual: unknown[], expected: unknown[]): string | undefined {
  for (let index = 0; index < Math.max(actual.length, expected.length); index++) {
    if (!isDeepStrictEqual(actual[index], expected[index]))
      return `${show(actual[index])} in place ${index + 1}, instead of ${show(expected[index])}`;
  }
}

const RULES = {
  *'constant total'({ accounts }: History) {
    const balances = Object.values(accounts).map(({ state }) => state.balance);
    const total = balances.reduce((sum, balance) => sum + balance);
    if (total !== OPENING * balances.length) yield `the total is ${total}, and was ${OPENING * balances.length}`;
  },

  /** Events are numbered from 1, each builds on the one before, and the state is what they add up to. */
  *'whole turns'({ accounts }: History) {
    for (const [account, { state, entries }] of Object.entries(accounts)) {
      let balance = OPENING;
      for (const [index, entry] of entries.entries()) {
        if (entry.seq !== index + 1 || entry.event.balance !== balance + entry.event.change || entry.event.balance < 0)
          yield `${account} has ${show(entry)} after ${index} events and a balance of ${balance}`;
        balance = entry.event.balance;
      }
      if (!isDeepStrictEqual(state, { seq: entries.length, balance, holds: {} }))
        yield `${account} has the state ${show(state)} after ${entries.length} events and a balance of ${balance}`;
    }
  },

  *'applied once'(history: History) {
    for (const [id, entries] of appliedIn(history)) {
      if (entries.length > 1) yield `${id} was applied ${entries.length} times`;
    }
  },

  /** Every reply, that of a repeat or a read included, describes a turn that the store has. */
  *'acknowledged is stored'({ calls, accounts }: History) {
    for (const call of calls) {
      for (const { reply } of acknowledged(call)) {
        const entry = accounts[call.account].entries[reply.seq - 1];
        const isStored =
          'event' in reply
            ? reply.event.call === call.id && isDeepStrictEqual(reply, entry)
            : reply.balance === (reply.seq === 0 ? OPENING : entry?.event.balance);
        if (!isStored) yield `${call.id} got ${show(reply)}, but the store has ${show(entry)}`;
      }
    }
  },

  /** A failure speaks for its own attempt, so a call may be applied if another attempt has an unknown outcome. */
  *'failed is not applied'(history: History) {
    const applied = appliedIn(history);
    for (const { id, attempts } of history.calls) {
      if (applied.has(id) && attempts.every(({ outcome }) => outcome === 'refused' || outcome === 'not delivered'))
        yield `${id} was applied as ${show(applied.get(id))}, after ${show(attempts)}`;
    }
  },

  /** A call sees every turn that was acknowledged before its first attempt began. */
  *'no stale reply'({ calls }: History) {
    for (const own of groupBy(calls, ({ account }) => account).values()) {
      const acks = own.flatMap((call) =>
        acknowledged(call).map(({ reply, endedAt }) => ({ call, reply, endedAt, since: call.attempts[0].startedAt })),
      );
      const byEnd = acks.toSorted((a, b) => a.endedAt - b.endedAt);
      let [next, known] = [0, 0];
      for (const { call, reply, since } of acks.toSorted((a, b) => a.since - b.since)) {
        for (; byEnd[next]?.endedAt < since; next++) known = Math.max(known, byEnd[next].reply.seq);
        const seen = 'event' in reply ? reply.seq - 1 : reply.seq;
        if (seen < known) yield `${call.id} saw ${seen} events of ${call.account}, when ${known} were acknowledged`;
      }
    }
  },

  *'sends once and in order'({ accounts }: History) {
    for (const [from, sender] of Object.entries(accounts)) {
      for (const [to, receiver] of Object.entries(accounts)) {
        const sent = eventsOf(sender, 'paid').filter((event) => event.to === to);
        const received = eventsOf(receiver, 'credited').filter((event) => event.from === from);
        const difference = firstDifference(
          received.map(({ payment, change }) => [payment, change]),
          sent.map(({ call, change }) => [call, -change]),
        );
        if (difference) yield `from ${from}, ${to} received ${difference}`;
      }
    }
  },

  /** Each hold is either cancelled or released by its timer, once, and no timer is early. */
  *'timers fire once'({ accounts }: History) {
    for (const account of Object.values(accounts)) {
      const events = eventsOf(account, 'held', 'released', 'cancelled');
      for (const [id, own] of groupBy(events, (event) => event.hold ?? event.call)) {
        const [held, end] = own;
        if (own.length !== 2 || held.type !== 'held' || end.type === 'held')
          yield `the hold of ${id} was ${own.map(({ type }) => type).join(', then ')}`;
        else if (end.type === 'released' && end.at < held.dueAt)
          yield `the hold of ${id} was released ${held.dueAt - end.at} ms early`;
      }
    }
  },

  *'readers see each event'({ readers, accounts }: History) {
    for (const { account, entries, error } of readers) {
      const fault = error ?? firstDifference(entries, accounts[account].entries);
      if (fault) yield `a reader of ${account} got ${fault}`;
    }
  },
};

export function violationsOf(history: History): Violation[] {
  return Object.entries(RULES).flatMap(([rule, check]) =>
    [...check(history)].map((detail) => ({ rule, detail }) as Violation),
  );
}
