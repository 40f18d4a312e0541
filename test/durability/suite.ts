// Moves money among durable actors while programs and the database fail, and checks the history.
// SEED picks the calls and the faults. Each fault comes once, or again and again for DURATION seconds.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Random } from '../support/random.js';
import { appliedIn, type History, violationsOf } from './check.js';
import { ACCOUNTS, Clients } from './clients.js';
import { type Database, deploy, type Layout, LEASE } from './deployment.js';

const SEED = Number(process.env.SEED ?? 1);
const DURATION = Number(process.env.DURATION ?? 0) * 1000;
const LIMITS = { timeout: DURATION + 400_000 };
const MAX_SABOTAGE_ROUNDS = 10;

const FAULTS = {
  kill: ({ programs, victim }) => programs.kill(victim),
  roll: ({ programs }) => programs.roll(),
  killAll: ({ programs }) => programs.killAll(),
  /** The program goes on with what it was doing, after its callers have tried elsewhere. */
  async pause({ victim, random }) {
    victim.signal('SIGSTOP');
    await sleep(500 + random.below(500));
    victim.signal('SIGCONT');
  },
  /** The program is not continued until its lease has ended and the others have taken its keys. */
  async freeze({ victim, served }) {
    victim.signal('SIGSTOP');
    await sleep(LEASE);
    await served();
    victim.signal('SIGCONT');
  },
  async outage({ database, programs, victim, random }) {
    const end = await database.interrupt();
    if (random.oneIn(3)) await programs.kill(victim);
    await end();
  },
};

async function start(database: Database, layout: Layout) {
  const programs = await deploy(database, layout);
  const clients = new Clients(programs.links, SEED);
  onTestFinished(() => clients.stop());

  function served() {
    const since = performance.now();
    return programs.until('every account takes a new call', () =>
      ACCOUNTS.every((account) => clients.latest.get(account)?.startedAt > since),
    );
  }

  /** Gives nothing while a timer or a send is pending, or a reader is behind. */
  async function historyAtRest(): Promise<History | undefined> {
    const readers = clients.readers.map((reader) => ({ ...reader, entries: [...reader.entries] }));
    const [link] = programs.links();
    const { value: snapshots } = (await link?.request('statesAtRest', { keys: ACCOUNTS })) ?? {};
    if (!snapshots) return;
    const snapshotOf = (account) => snapshots[ACCOUNTS.indexOf(account)];
    if (readers.some(({ account, entries, error }) => !error && (entries.at(-1)?.seq ?? 0) < snapshotOf(account).seq))
      return;
    const accounts = {};
    for (const account of ACCOUNTS) {
      const { state, seq } = snapshotOf(account);
      const { value: entries } = await link.request('storedEvents', { account, until: seq });
      if (!entries) return;
      accounts[account] = { state, entries };
    }
    return { calls: clients.calls, readers, accounts };
  }

  async function settle(): Promise<History> {
    await clients.stopCalling();
    await programs.until('every call is answered', () => clients.unanswered === 0);
    return programs.until('every timer and send is done, and every reader has caught up', historyAtRest);
  }

  return { database, programs, clients, served, settle };
}

function countsOf(history: History) {
  const counts = { calls: history.calls.length, applied: appliedIn(history).size };
  const count = (name) => (counts[name] = (counts[name] ?? 0) + 1);
  for (const { attempts } of history.calls) for (const { outcome } of attempts) count(outcome);
  for (const { entries } of Object.values(history.accounts)) for (const { event } of entries) count(event.type);
  return counts;
}

async function survive(database: Database, layout: Layout, faults: (keyof typeof FAULTS)[]) {
  const random = new Random(SEED);
  const system = await start(database, layout);
  const { programs, clients, served } = system;
  const end = performance.now() + DURATION;
  const left = [];
  let suffered = 0;
  clients.startCalling();
  await served();
  for (; suffered < faults.length || performance.now() < end; suffered++) {
    if (left.length === 0) left.push(...faults);
    const [fault] = left.splice(random.below(left.length), 1);
    await sleep(random.below(400));
    const { pid } = clients.latest.get(random.pick(ACCOUNTS));
    await programs.restore();
    const victim = programs.links().find((link) => link.pid === pid) ?? programs.links()[0];
    await FAULTS[fault]({ ...system, victim, random });
    await programs.restore();
    await served();
  }
  const history = await system.settle();
  const counts = countsOf(history);
  if (DURATION > 0) console.log(JSON.stringify({ seed: SEED, faults: suffered, ...counts }));
  expect(violationsOf(history).slice(0, 10), `with the seed ${SEED}`).toEqual([]);
  expect(programs.logs()).not.toMatch(/has crashed with the code/);
  // A history in which nothing happened would keep every rule.
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(['refused', 'unknown', 'credited', 'released']));
}

/** Defines the tests of one store. `leased` says how its programs become nodes. */
export function testDurability(open: () => Promise<Database>, leased: () => Promise<Omit<Layout, 'size'>>) {
  test('the contract holds among three nodes', LIMITS, async () => {
    await survive(await open(), { size: 3, ...(await leased()) }, [
      'kill',
      'roll',
      'killAll',
      'pause',
      'freeze',
      'outage',
    ]);
  });

  test('the contract holds between two holders that have no lease', LIMITS, async () => {
    await survive(await open(), { size: 2 }, ['kill', 'pause', 'outage']);
  });
}

/** Defines the tests which show that the checks can fail. */
export function testSabotage(open: () => Promise<Database>) {
  test.for([
    { sabotage: 'the version check', size: 2, rule: 'acknowledged is stored' },
    { sabotage: 'the wait for the commit', size: 1, rule: 'acknowledged is stored', isKilled: true },
    { sabotage: 'the call ids', size: 1, rule: 'applied once' },
  ])('the checks catch a store that breaks $sabotage', LIMITS, async ({ sabotage, size, rule, isKilled }) => {
    const { programs, clients, served, settle } = await start(await open(), { size, sabotage });
    let rules = [];
    // One round is nearly always enough. The others make the test independent of luck.
    for (let round = 0; round < MAX_SABOTAGE_ROUNDS && !rules.includes(rule); round++) {
      clients.startCalling();
      await served();
      await served();
      if (isKilled) await programs.killAll().then(programs.restore);
      rules = [...new Set(violationsOf(await settle()).map(({ rule }) => rule))];
    }
    expect(rules).toContain(rule);
  });
}
