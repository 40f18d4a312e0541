// Records what nodes acknowledge while they and their servers fail, and checks the record. SEED picks the faults.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Random } from '../support/random.js';
import { violationsOf } from './history/check.js';
import { startSystem } from './history/system.js';

const SEED = Number(process.env.SEED ?? 1);
/** `leader` is a singleton, and the others are keys of keyed actors. */
const KEYS = ['leader', ...'uvwxyz'];
/** Only a system that does not recover comes near these. An election among the servers can take ten seconds. */
const RECOVERY_TIMEOUT = 90_000;
const TEST_TIMEOUT = 400_000;

const now = () => Number(process.hrtime.bigint() / 1000n);

/** Waits until `isEnough` accepts the acknowledgements of the calls that are made from now on, and returns them. */
async function acknowledgements(system, what, isEnough) {
  const [since, first] = [now(), system.history.length];
  for (; now() - since < RECOVERY_TIMEOUT * 1000 && !system.hasCrashed(); await sleep(50)) {
    const acks = system.history
      .slice(first)
      .filter(({ type, calledAt }) => type === 'acknowledged' && calledAt > since);
    if (isEnough(acks)) return acks;
  }
  throw new Error(`With the seed ${SEED}, this never happened: ${what}\n${system.logs().join('\n')}`);
}

/** Waits until every node can call every key, and resolves with the node that has the singleton. */
async function recovered(system) {
  const acks = await acknowledgements(system, 'every node calls every key', (acks) =>
    system.nodes.every(({ runOf }) =>
      KEYS.every((key) => acks.some((ack) => ack.key === key && ack.caller === runOf())),
    ),
  );
  const { holder } = acks.findLast(({ key }) => key === 'leader');
  return system.nodes.find(({ runOf }) => runOf() === holder.node);
}

function movedFrom(system, run) {
  return acknowledgements(system, `every key is served without ${run}`, (acks) =>
    KEYS.every((key) => acks.some((ack) => ack.key === key && ack.holder.node !== run)),
  );
}

function shuffled(random, items) {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

test('no two holders acknowledge at once, and order holds, while nodes and servers fail', {
  timeout: TEST_TIMEOUT,
}, async () => {
  const random = new Random(SEED);
  const system = await startSystem({ keys: KEYS });
  const nodeFaults = shuffled(random, ['kill', 'restart', 'freeze', 'cut', 'stall']);
  const serverFaults = shuffled(random, ['kill', 'restart', 'freeze', 'cut', undefined]);
  for (const [round, fault] of nodeFaults.entries()) {
    const victim = await recovered(system);
    const run = victim.runOf();
    // The server fails first, so that the move meets an election or a reconnection.
    const healServer = await random.pick(system.servers).faults[serverFaults[round]]?.();
    await sleep(random.below(500));
    const healing = sleep(500 + random.below(2500)).then(healServer);
    const healNode = await victim.faults[fault]();
    await healing;
    await movedFrom(system, run);
    healNode();
  }
  await recovered(system);
  const history = await system.finish();
  expect(violationsOf(history).slice(0, 10)).toEqual([]);
  // A history in which nothing moved would keep every rule.
  const acks = history.filter(({ type }) => type === 'acknowledged');
  const moves = KEYS.map((key) => new Set(acks.flatMap((ack) => (ack.key === key ? ack.holder.id : []))).size - 1);
  const [ofSingleton, ...ofKeys] = moves;
  expect(ofSingleton).toBeGreaterThanOrEqual(nodeFaults.length - 1);
  expect(Math.max(...ofKeys)).toBeGreaterThan(0);
});

test('the check finds two holders when a node that is cut off ignores its deadline', {
  timeout: TEST_TIMEOUT,
}, async () => {
  const system = await startSystem({ keys: KEYS, isBroken: true });
  const victim = await recovered(system);
  await victim.faults.cut();
  await movedFrom(system, victim.runOf());
  await acknowledgements(system, 'the old holder goes on', (acks) =>
    acks.some(({ key, holder }) => key === 'leader' && holder.node === victim.runOf()),
  );
  const violations = violationsOf(await system.finish());
  expect(violations).toContainEqual(expect.objectContaining({ rule: 'one holder', key: 'leader' }));
});

describe('the check', () => {
  const a = { id: 'a/1', node: 'a', token: 1, startedAt: 0 };
  const b = { id: 'b/1', node: 'b', token: 2, startedAt: 100 };
  const call = { key: 'k', caller: 'c' };
  const handled = (seq, holder, at) => ({ type: 'handled', ...call, seq, holder, at });
  const acked = (seq, holder, at) => [handled(seq, holder, at), { ...handled(seq, holder, at), type: 'acknowledged' }];
  const failed = (seq, isUndelivered) => ({ type: 'failed', ...call, seq, code: 'CODE', isUndelivered });
  const by = (caller, events) => events.map((event) => ({ ...event, caller }));

  test.for([
    ['a move', [acked(0, a, 10), acked(1, b, 110)], []],
    ['a late handler whose reply was held back', [handled(0, a, 120), failed(0, false), acked(1, b, 110)], []],
    ['a new actor under the same lease', [acked(0, a, 10), acked(1, { ...b, node: 'a', token: 1 }, 110)], []],
    ['two keys with a holder each', [acked(0, a, 120), acked(0, b, 110).map((event) => ({ ...event, key: 'l' }))], []],
    ['a reply after the successor has started', [acked(0, a, 105), acked(1, b, 110)], ['one holder']],
    [
      'a holder within the time of another',
      [acked(0, a, 10), by('d', acked(0, b, 110)), acked(1, a, 200)],
      ['one holder'],
    ],
    ['a token that falls', [acked(0, a, 10), acked(1, { ...b, token: 0 }, 110)], ['rising tokens']],
    ['one token on two nodes', [acked(0, a, 10), acked(1, { ...b, token: 1 }, 110)], ['rising tokens']],
    ['calls that change places', [acked(0, a, 20), acked(1, a, 10)], ['order']],
    ['calls that change places in a move', [acked(0, b, 110), acked(1, a, 10)], ['order']],
    ['a call that is handled twice', [handled(0, a, 10), acked(0, b, 110)], ['at most once']],
    ['a reply from nowhere', [acked(0, a, 10)[1]], ['true outcome']],
    ['a handled call that is said not to be delivered', [handled(0, a, 10), failed(0, true)], ['true outcome']],
  ])('judges %s', ([, events, rules]) => {
    expect(violationsOf(events.flat()).map(({ rule }) => rule)).toEqual(rules);
  });
});
