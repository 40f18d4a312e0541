import { expect, test } from 'vitest';
import { postgres, redis } from '../support/databases.js';
import { eventually } from '../support/processes.js';
import { listening, node } from '../support/program.js';

async function service(path) {
  const [database, cache] = await Promise.all([postgres(), redis()]);
  const server = await listening(node([path], { env: { DATABASE_URL: database.url, REDIS_URL: cache.url } }));

  /** A request that hangs fails the test, with the outcome `TimeoutError`. */
  async function ask(path, body?, signal = AbortSignal.timeout(15_000)) {
    const post = body && {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    };
    try {
      const response = await fetch(server.url + path, { ...post, signal });
      return { status: response.status, data: response.status === 200 ? await response.json() : await response.text() };
    } catch (error) {
      return { status: error.cause?.code ?? error.name };
    }
  }
  const sessions = (state) =>
    database.query(
      `select query from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid() and state like '${state}'`,
    );
  return { server, database, ask, sessions };
}

test('the accounts example commits, rolls back, and closes its connections on SIGTERM', async () => {
  const { server, ask, sessions } = await service('dist/examples/accounts/main.js');
  expect(await ask('/accounts/a', { amount: 5 })).toEqual({ status: 200, data: { name: 'a', balance: '5' } });
  expect([(await ask('/accounts/a', { amount: -6 })).status, (await ask('/accounts/b')).status]).toEqual([409, 404]);
  expect((await ask('/accounts/a')).data).toEqual({ name: 'a', balance: '5', views: 1 });
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
  await eventually(() => sessions('%')).toEqual([]);
});

test("a listener that throws inside pg's parser is a crash that names the server, and gives nobody another's row", async () => {
  const { server, database, ask } = await service('test/fixtures/database-service.js');
  await ask('/client/first');
  expect((await ask('/faulty/client')).status).toBe(500);
  for (const name of ['bob', 'carol']) expect((await ask(`/client/${name}`)).data).toEqual({ name });
  expect(server.output.stderr).toContain(`in a callback of its socket to ${new URL(database.url).host}`);
});

test('under load, with clients that leave, callbacks that throw, a database restart and SIGTERM, the promises hold', async () => {
  const { server, database, ask, sessions } = await service('test/fixtures/database-service.js');
  const [wrong, acknowledged, attempted] = [[], new Map(), new Map()];
  const count = (counts, name) => counts.set(name, (counts.get(name) ?? 0) + 1);
  let served = 0;

  /** Runs until `until.isOver`, or until the port has closed. Every fifth request's client leaves early. */
  async function user(name, until) {
    for (let n = 0; n < 20_000 && !until.isOver; n++) {
      const path = ['accounts', 'client', 'redis', 'bare'][n % 4];
      const leaves = n % 5 === 4;
      const body = path === 'accounts' ? { amount: 1 } : undefined;
      if (body) count(attempted, name);
      const { status, data } = await ask(`/${path}/${name}`, body, leaves ? AbortSignal.timeout(n % 13) : undefined);
      if (status === 'ECONNREFUSED') return;
      if (status === 200 ? data.name !== name : status === 'TimeoutError' && !leaves)
        wrong.push({ name, path, status, data });
      if (status === 200) served++;
      if (status === 200 && body) count(acknowledged, name);
    }
  }
  const load = (until) => Promise.all(Array.from({ length: 16 }, (_, index) => user(`user-${index}`, until)));
  const keepsServing = (goal = served + 150) => eventually(() => served).toBeGreaterThan(goal);

  const first = { isOver: false };
  const firstLoad = load(first);
  for (const kind of ['notice', 'callback', 'redis', 'client', 'notice', 'callback']) {
    await keepsServing();
    expect([kind, (await ask(`/faulty/${kind}`)).status]).toEqual([kind, 500]);
  }
  await database.restart();
  const before = acknowledged.get('user-0');
  await eventually(() => acknowledged.get('user-0')).toBeGreaterThan(before + 5);
  expect((await ask('/faulty/callback')).status).toBe(500);
  await keepsServing();
  first.isOver = true;
  await firstLoad;
  await eventually(() => ask('/checked-out')).toEqual({ status: 200, data: 0 });
  await eventually(() => sessions('idle in transaction%')).toEqual([]);

  const secondLoad = load({ isOver: false });
  await keepsServing();
  server.child.kill('SIGTERM');
  await secondLoad;
  expect(await server.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('cut 0') });
  await eventually(() => sessions('%')).toEqual([]);
  expect(wrong).toEqual([]);
  const accounts = await database.query('select name, balance::int from accounts');
  expect(accounts).toHaveLength(16);
  expect(
    accounts.filter(({ name, balance }) => balance < acknowledged.get(name) || balance > attempted.get(name)),
  ).toEqual([]);
}, 120_000);
