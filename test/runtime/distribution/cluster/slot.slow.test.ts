import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { eventually } from '../../../support/processes.js';
import { ask } from '../../../support/raw-client.js';
import { startRelease } from '../../../support/release.js';

test('a worker that cannot restart is retried with backoff beside a healthy one, until it can', async () => {
  const server = await startRelease({ maxRestarts: 1, period: 60_000 });
  const [first, second] = await server.ready();
  server.deploy('cannot start');
  process.kill(first, 'SIGKILL');
  const delays = () => Array.from(server.output.stderr.matchAll(/tried again in (\d+) ms/g), ([, ms]) => Number(ms));
  await eventually(() => delays().length >= 3).toBe(true);
  expect(
    delays()
      .slice(0, 3)
      .map((ms) => Math.ceil(ms / 100)),
  ).toEqual([1, 2, 4]);
  expect(Number((await ask(server, 'GET /')).body)).toBe(second);
  server.deploy('good');
  await eventually(server.ready).toHaveLength(2);
  expect(await server.ready()).toContain(second);
});

test('a roll fills the place of a worker that is waiting for its next try', async () => {
  const server = await startRelease({ backoff: { initial: 1, factor: 1e6, max: 600_000 } });
  const before = await server.ready();
  server.deploy('cannot start');
  process.kill(before[0], 'SIGKILL');
  await eventually(() => server.output.stderr).toMatch(/tried again in \d{6} ms/);
  server.deploy('good');
  expect([await server.roll(), new Set([...before, ...(await server.ready())]).size]).toEqual([undefined, 4]);
});

test('a worker that keeps crashing after its start takes no healthy one down', async () => {
  const server = await startRelease({ maxRestarts: 1, period: 60_000 });
  const [first, second] = await server.ready();
  server.deploy('crashes soon');
  process.kill(first, 'SIGKILL');
  await eventually(() => server.forks() >= 6).toBe(true);
  expect([await server.ready(), server.output.stderr]).toEqual([
    expect.arrayContaining([second]),
    expect.not.stringContaining('gave up'),
  ]);
});

test.each(['cannot start', 'crashes soon'])(
  'with no healthy worker left, a release that %s is given up',
  async (how) => {
    const server = await startRelease({ period: 60_000, restart: 'temporary' });
    const [first, second] = await server.ready();
    server.deploy(how);
    process.kill(first, 'SIGKILL');
    await eventually(() => server.forks() >= 4).toBe(true);
    process.kill(second, 'SIGKILL');
    await eventually(() => server.output.stderr).toContain('gave up');
  },
);

test.each(['SIGINT', 'SIGTERM'])(
  '%s to the whole group is an orderly stop, however slow the primary',
  async (signal) => {
    const server = await startRelease({ maxRestarts: 0 }, { DELAY: '1500', SINGLETONS: '1' });
    process.kill(-server.child.pid, signal);
    expect([await server.exited, server.forks()]).toMatchObject([{ code: 0, stderr: '' }, 2]);
  },
);

test('a signal to the whole group in the middle of a roll is an orderly stop too', async () => {
  const server = await startRelease({}, { DELAY: '1500' });
  server.child.kill('SIGHUP');
  await eventually(async () => (await server.command()).workers).toHaveLength(3);
  process.kill(-server.child.pid, 'SIGINT');
  expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
});

test('a worker that alone gets SIGTERM is restarted', async () => {
  const server = await startRelease({ workers: 1 });
  const [first] = await server.ready();
  process.kill(first, 'SIGTERM');
  await eventually(async () => (await server.ready()).filter((osPid) => osPid !== first)).toHaveLength(1);
});

test.each(['none', 'rr'])('an inherited descriptor outlives every worker, under the policy %s', async (policy) => {
  const held = createServer().listen(0, '127.0.0.1');
  await once(held, 'listening');
  const { port } = held.address();
  const starting = startRelease({}, { FD: '3', NODE_CLUSTER_SCHED_POLICY: policy }, { inherit: [held._handle.fd] });
  held.close();
  const server = await starting;
  const before = await server.ready();
  for (const osPid of before) process.kill(osPid, 'SIGKILL');
  await eventually(async () => (await server.ready()).some((osPid) => before.includes(osPid))).toBe(false);
  // The connection waits in the kernel until a worker is back.
  expect(before).not.toContain(Number((await ask({ port }, 'GET /')).body));
  await eventually(server.ready).toHaveLength(2);
  expect([await server.roll(), (await ask({ port }, 'GET /')).status]).toEqual([undefined, 200]);
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({ code: 0 });
});

test.each([
  ['stuck', { watchdog: 3000 }, '(watchdog)'],
  ['held', { shutdown: 500 }, '(shutdown)'],
])('a worker that is %s does not outlive a primary that was killed', async (path, options, why) => {
  const server = await startRelease({ workers: 1, ...options });
  const asking = ask(server, `GET /${path}`).catch(() => 'cut');
  await server.printed(new RegExp(path));
  server.child.kill('SIGKILL');
  // The output closes only when the worker, which shares it, has ended too.
  expect([(await server.exited).stderr, await asking]).toEqual([
    expect.stringMatching(new RegExp(`lost its primary.*${why}`)),
    'cut',
  ]);
});
