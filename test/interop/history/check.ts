// The rules that a history must keep. Times are microseconds of the machine's monotonic clock, which programs share.

/** One run of an actor, from its `init` to its end. */
export interface Holder {
  id: string;
  /** The run of the program that it ran in. */
  node: string;
  token: number;
  startedAt: number;
}

/** A call is named by its key, its caller, and its place among that caller's calls. */
interface CallId {
  key: string;
  caller: string;
  seq: number;
}

export type Event = CallId &
  (
    | /** The handler has run. This does not mean that the caller got its reply. */
    { type: 'handled'; holder: Holder; at: number }
    /** The caller has the reply, which the handler made at the time `at`. */
    | { type: 'acknowledged'; holder: Holder; at: number; calledAt: number }
    | { type: 'failed'; code: string; isUndelivered: boolean }
  );

export interface Violation {
  rule: 'one holder' | 'rising tokens' | 'order' | 'at most once' | 'true outcome';
  key: string;
  detail: string;
}

function groupBy<T>(items: T[], keyOf: (item: T) => string): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return [...groups.values()];
}

const pairsOf = <T>(items: T[]) => items.slice(1).map((item, index) => [items[index], item]);
const nameOf = ({ caller, seq }: CallId) => `call ${seq} of ${caller}`;

/** No holder acknowledges anything once the next has started, and the next has a greater token. */
function* checkHolders(acks) {
  const spans = groupBy(acks, ({ holder }) => holder.id)
    .map((own) => ({ ...own[0].holder, lastAt: own.reduce((last, { at }) => Math.max(last, at), 0) }))
    .sort((a, b) => a.startedAt - b.startedAt);
  for (const [old, next] of pairsOf(spans)) {
    if (old.lastAt >= next.startedAt)
      yield [
        'one holder',
        `${old.id} acknowledged ${old.lastAt - next.startedAt} µs after ${next.id} had started (tokens ${old.token} and ${next.token}, starts ${next.startedAt - old.startedAt} µs apart)`,
      ];
    // An actor may start again under the same lease, but only on the same node.
    if (next.token < old.token || (next.token === old.token && next.node !== old.node))
      yield ['rising tokens', `${next.id} has the token ${next.token}, after ${old.id} with ${old.token}`];
  }
}

/** The acknowledged calls of one caller were handled in the order in which it made them, across holders too. */
function* checkOrder(acks) {
  for (const own of groupBy(acks, ({ caller }) => caller)) {
    for (const [first, second] of pairsOf(own.sort((a, b) => a.seq - b.seq))) {
      if (second.at < first.at) yield ['order', `${nameOf(second)} was handled before ${nameOf(first)}`];
    }
  }
}

/** A call is handled at most once, and what its caller is told about it is true. */
function* checkOutcomes(events: Event[]) {
  for (const own of groupBy(events, nameOf)) {
    const handled = own.filter((event) => event.type === 'handled');
    if (handled.length > 1) yield ['at most once', `${nameOf(own[0])} was handled ${handled.length} times`];
    for (const event of own) {
      if (event.type === 'acknowledged' && !handled.some(({ holder }) => holder.id === event.holder.id))
        yield ['true outcome', `${nameOf(event)} has a reply of ${event.holder.id}, which did not handle it`];
      if (event.type === 'failed' && event.isUndelivered && handled.length > 0)
        yield ['true outcome', `${nameOf(event)} failed with ${event.code}, but was handled`];
    }
  }
}

export function violationsOf(history: Event[]): Violation[] {
  return groupBy(history, ({ key }) => key).flatMap((events) => {
    const acks = events.filter(({ type }) => type === 'acknowledged');
    const found = [...checkHolders(acks), ...checkOrder(acks), ...checkOutcomes(events)];
    return found.map(([rule, detail]) => ({ rule, key: events[0].key, detail }) as Violation);
  });
}
