// Durable actors on PostgreSQL, through the public API.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { postgresStore } from 'remuda/postgres';
import { expect, test } from 'vitest';
import { define } from '../fixtures/postgres/accounts.js';
import { natsServer } from '../support/daemons.js';
import { postgres } from '../support/databases.js';
import { takeLogs } from '../support/logs.js';
import { nodeThere } from '../support/nats-nodes.js';
import { meshed } from '../support/nodes.js';
import { relayTo } from '../support/postgres-store.js';
import { eventually, running } from '../support/processes.js';
import { ROOT } from '../support/program.js';

const FIXTURES = join(ROOT, 'test/fixtures/postgres');

/** Runs the actors in this program, with no node. */
async function actorsOn({ url }, options = {}) {
  const store = await running(postgresStore({ connectionString: url, ...options }));
  const { accounts, ledgers } = define({ store });
  await running(ledgers);
  await running(accounts);
  const stop = async () => {
    for (const child of [accounts, ledgers, store]) await child.stop();
  };
  return { accounts, ledgers, stop };
}

/** Starts a node in another program, whose context has `accounts` and `ledgers`. */
async function programOn(nats, { url }, name) {
  const run = await nodeThere(nats, { name, lease: 2000, heartbeat: 200, timeout: 2000 });
  const start = `async ($, connectionString, fixture) => {
    const { postgresStore } = await import('remuda/postgres');
    const store = await postgresStore({ connectionString }).start();
    Object.assign($, (await import(fixture)).define({ store, node: $.node }));
    await $.ledgers.start();
    await $.accounts.start();
  }`;
  await run(start, url, pathToFileURL(join(FIXTURES, 'accounts.js')));
  return run;
}

const stateOf = async (actor) => (await actor.snapshot()).state;

async function take(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

test('two programs share calls, timers, sends and events, and one takes over when the other is killed', async () => {
  const [nats, server] = await Promise.all([natsServer(), postgres()]);
  const nodes = await meshed(await Promise.all(['a', 'b'].map((name) => programOn(nats, server, name))), 2);
  const deposit = (run, id, amount) =>
    run(($, id, amount) => $.accounts.of('ann').callWith({ id, timeout: 40_000 }, 'deposit', amount), id, amount);
  const holds = (run) => run(($) => $.accounts.localKeys().includes('ann'));

  expect([await deposit(nodes[0], 'one', 1), await deposit(nodes[1], 'two', 2)]).toEqual([1, 3]);
  const [holder, other] = (await holds(nodes[0])) ? nodes : nodes.toReversed();
  const read = other(async ($) => {
    const seen = [];
    for await (const { seq, event } of $.accounts.of('ann').events())
      if (seen.push([seq, event.amount]) === 5) return seen;
  });
  await other(($) => $.accounts.of('ann').call('depositLater', 10, 4));
  await eventually(() => other(($) => $.ledgers.of('ann').snapshot())).toMatchObject({ state: [1, 2, 4] });

  await holder(($) => $.accounts.of('ann').call('depositLater', 1000, 8));
  holder.signal('SIGKILL');
  await eventually(() => other(($) => $.ledgers.of('ann').snapshot())).toMatchObject({ state: [1, 2, 4, 8] });
  expect([await deposit(other, 'two', 2), await deposit(other, 'three', 16), await holds(other)]).toEqual([
    3,
    31,
    true,
  ]);
  expect(await read).toEqual([1, 2, 4, 8, 16].map((amount, index) => [index + 1, amount]));
});

test('calls wait through a crash of the server, and each is applied once', async () => {
  const server = await postgres();
  const { accounts, ledgers } = await actorsOn(server);
  const ann = accounts.of('ann');
  const amounts = Array.from({ length: 100 }, (_, index) => index);
  const deposits = (async () => {
    for (const amount of amounts) await ann.callWith({ timeout: 40_000 }, 'deposit', amount);
  })();
  await take(ann.events(), 10);
  await server.crash();
  const duringOutage = accounts.of('bob').callWith({ timeout: 40_000 }, 'deposit', 5);
  await server.start();
  await deposits;
  expect([await duringOutage, await stateOf(ann)]).toEqual([5, { balance: 4950 }]);
  await eventually(() => stateOf(ledgers.of('ann'))).toEqual(amounts);
  expect(takeLogs().map(({ err }) => err?.code)).toContain('STORE_UNAVAILABLE');
});

test('a call whose commit is never answered gets its first reply', async () => {
  const server = await postgres();
  const relay = await relayTo(server);
  const { accounts } = await actorsOn(relay, { timeout: 2000 });
  await accounts.of('ann').call('deposit', 1);
  relay.onRequest = (bytes) => {
    if (!bytes.includes('amount')) return;
    Object.assign(relay, { answers: 'drop', onRequest() {} });
  };
  const reply = accounts.of('ann').callWith({ timeout: 40_000 }, 'deposit', 2);
  await eventually(() => server.query("SELECT FROM remuda_events WHERE type = 'account'")).toHaveLength(2);
  await eventually(() => takeLogs().map(({ err }) => err?.code)).toContain('STORE_UNAVAILABLE');
  relay.answers = 'pass';
  expect([await reply, await stateOf(accounts.of('ann'))]).toEqual([3, { balance: 3 }]);
  takeLogs();
});

test('a dump that is taken while actors run can be restored over their later state', async () => {
  const server = await postgres();
  const first = await actorsOn(server, { schema: 'actors' });
  await first.accounts.of('ann').callWith({ id: 'kept' }, 'deposit', 1);
  await server.tool('pg_dump', server.url, '--format=custom', '--table=actors.remuda_*', '--file=actors.dump');
  await first.accounts.of('ann').callWith({ id: 'lost' }, 'deposit', 2);
  await first.stop();
  await server.tool(
    'pg_restore',
    `--dbname=${server.url}`,
    '--clean',
    '--if-exists',
    '--single-transaction',
    'actors.dump',
  );

  const { accounts, ledgers } = await actorsOn(server, { schema: 'actors' });
  const deposit = (id, amount) => accounts.of('ann').callWith({ id }, 'deposit', amount);
  expect([await deposit('kept', 1), await deposit('lost', 4)]).toEqual([1, 5]);
  await eventually(() => stateOf(ledgers.of('ann'))).toEqual([1, 4]);
});

// The file is never made again. A later format gets a file of its own.
test('a database of format 1 opens, with its states, call ids, events, timers and sends', async () => {
  const server = await postgres();
  await server.query(readFileSync(join(FIXTURES, 'format-1.sql'), 'utf8'));
  const { accounts, ledgers } = await actorsOn(server);
  const [ann, bob] = [accounts.of('ann'), accounts.of("bob's é 🐎")];

  expect(await take(accounts.keys())).toEqual([ann.key, bob.key]);
  expect((await stateOf(bob)).details).toEqual({
    opened: new Date(0),
    limits: new Map([['day', 10n ** 20n]]),
    tags: new Set(['a']),
    photo: Uint8Array.of(0, 255),
  });
  await eventually(() => stateOf(ledgers.of('ann'))).toEqual([1, 2, 4]);
  expect(await ann.callWith({ id: 'first' }, 'deposit', 1)).toBe(1);
  expect(await ann.call('deposit', 8)).toBe(15);
  expect(await take(ann.events(), 4)).toEqual(
    [1, 2, 4, 8].map((amount, index) => ({ seq: index + 1, event: { amount } })),
  );

  const jobs = await take(accounts.setAside());
  expect(jobs).toMatchObject([
    { key: bob.key, kind: 'timer', name: 'audit', error: expect.stringContaining('closed') },
  ]);
  await accounts.retry(jobs[0].id);
  expect(await take(bob.events(), 1)).toEqual([{ seq: 1, event: 'audited' }]);
});
