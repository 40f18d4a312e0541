import nodeCluster from 'node:cluster';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { cluster } from 'remuda/cluster';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HEARTBEAT_VARIABLE } from '../../../../runtime/distribution/cluster/messages.js';
import { tempFile } from '../../../support/files.js';
import { handleContract } from '../../../support/lifecycle-contract.js';
import { opened } from '../../../support/peers.js';
import { eventually } from '../../../support/processes.js';
import { demo, listening, node, script } from '../../../support/program.js';
import { ask } from '../../../support/raw-client.js';

async function start(options = {}, env = {}) {
  const program = await listening(
    node(['test/fixtures/cluster.js'], { env: { OPTIONS: JSON.stringify(options), ...env } }),
  );
  let asked = 0;
  async function command(line = `info${++asked}`) {
    program.child.stdin.write(`${line}\n`);
    return JSON.parse((await program.printed(new RegExp(`^${line}=(.*)\n`, 'm')))[1]);
  }
  const ready = async () => (await command()).workers.flatMap(({ status, osPid }) => (status === 'ready' ? osPid : []));
  return { ...program, command, ready };
}

test('SIGHUP under load replaces every worker, loses and refuses nothing, and is never unready', async () => {
  const server = await start({}, { DELAY: '60000' });
  onTestFinished(async () => void (await server.ready()).map((osPid) => process.kill(osPid, 'SIGKILL')));
  const before = await server.ready();
  const [answered, failures] = [new Set(), []];
  let isRolled = false;
  async function load(_, index) {
    const agent = new Agent({ keepAlive: index % 2 === 0 });
    for (let count = 0; count < 100_000 && !isRolled; count++) {
      try {
        const [res] = await once(
          request(`${server.url}${index < 2 ? '/ready' : `/?${count % 10}`}`, { method: 'POST', agent }).end('x'),
          'response',
        );
        answered.add(Number((await res.toArray()).join('')));
        if (res.statusCode !== 200) failures.push(res.statusCode);
      } catch ({ code }) {
        failures.push(code);
      }
    }
    agent.destroy();
  }
  const loads = Array.from({ length: 16 }, load);
  await eventually(() => before.some((osPid) => answered.has(osPid))).toBe(true);
  server.child.kill('SIGHUP');
  await eventually(() => server.output.stderr).toContain('replaced every worker');
  isRolled = true;
  await Promise.all(loads);
  const after = await server.ready();
  expect([failures, new Set([...before, ...after]).size, after.some((osPid) => answered.has(osPid))]).toEqual([
    [],
    4,
    true,
  ]);
});

test.each([
  ['fails', {}, 'WORKER_EXITED'],
  ['hangs', { HANG: '1' }, 'WORKER_NOT_READY'],
])('a replacement that %s stops the roll, and the old workers serve on', async (_how, env, code) => {
  const BROKEN = tempFile('broken');
  const server = await start({ startTimeout: 600_000 }, { BROKEN, ...env });
  const before = await server.ready();
  writeFileSync(BROKEN, '');
  const rolling = server.command('roll');
  if (env.HANG) {
    await eventually(async () => (await server.command()).workers).toHaveLength(3);
    await server.command('expire');
  }
  expect([(await rolling).outcome, await server.ready()]).toEqual([`ROLL_FAILED ${code}`, before]);
  expect(before).toContain(Number((await ask(server, 'GET /')).body));
});

test('a worker that is killed is restarted, until the rules say no more', async () => {
  const server = await start({ maxRestarts: 1, period: 60_000, restart: 'temporary' });
  const [first, second] = await server.ready();
  process.kill(first, 'SIGKILL');
  await eventually(async () => (await server.ready()).filter((osPid) => osPid !== first)).toHaveLength(2);
  process.kill(second, 'SIGKILL');
  await eventually(server.ready).toEqual([]);
  expect(server.output.stderr).toMatch(/exited with SIGKILL.*gave up/s);
});

test('the watchdog replaces a worker whose event loop is stuck, while the other serves', async () => {
  const server = await start({ watchdog: 2000 });
  const before = await server.ready();
  await expect(ask(server, 'GET /stuck')).rejects.toThrow('closed');
  const survivor = Number((await ask(server, 'GET /')).body);
  await eventually(async () => new Set([...before, ...(await server.ready())]).size).toBe(3);
  expect([await server.ready(), server.output.stderr]).toEqual([
    expect.arrayContaining([survivor]),
    expect.stringContaining('(watchdog)'),
  ]);
});

test.each([
  ['SIGTERM', { code: 0 }],
  ['SIGKILL', { signal: 'SIGKILL' }],
])('when the primary gets %s, its workers drain and exit', async (signal, end) => {
  const server = await start();
  const held = ask(server, 'GET /held');
  await server.printed(/held/);
  server.child.kill(signal);
  // The output closes only when the workers, which share it, have exited too.
  expect([(await held).body, await server.exited]).toMatchObject([
    'done',
    { ...end, stderr: '', stdout: expect.stringContaining('drained\ndrained\n') },
  ]);
});

test('workers share a Unix socket whose file a killed program has left behind', async () => {
  const SOCKET = tempFile('web.sock');
  await script(
    `(await import('node:net')).createServer().listen('${SOCKET}', () => process.kill(process.pid, 'SIGKILL'));`,
  ).exited;
  const server = await start({}, { SOCKET });
  expect([(await server.command('roll')).outcome, (await server.ready()).length]).toEqual([undefined, 2]);
});

test('a stop in the middle of a roll waits for no start', async () => {
  const BROKEN = tempFile('broken');
  const server = await start({ startTimeout: 600_000 }, { BROKEN, HANG: '1' });
  writeFileSync(BROKEN, '');
  server.child.kill('SIGHUP');
  await eventually(async () => (await server.command()).workers).toHaveLength(3);
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({ code: 0, stderr: '' });
});

test('a module that is missing fails the start, and a bad option is named', async () => {
  const { exited } = script(
    `await (await import('remuda/cluster')).cluster({ module: 'missing.js', execArgv: [] }).start();`,
  );
  expect(await exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/missing\.js.*WORKER_EXITED/s) });
  await expect(cluster({ workers: 0 }).start()).rejects.toThrow('option "workers"');
});

test("under WORKERS=2 the demo's chat is one room, also after a kill of it, and the observer shows both workers", async () => {
  const server = await demo({ env: { WORKERS: '2' } });
  const snapshotOf = async (connection, view) => {
    for await (const { data } of connection.events(`/observer?view=${JSON.stringify(view)}`)) return JSON.parse(data);
  };
  // The kernel chooses each connection's worker, and the observer tells which it was.
  const byWorker = new Map();
  for (let attempt = 0; attempt < 500 && byWorker.size < 2; attempt++) {
    const connection = opened(server, { protocols: ['http2'] });
    byWorker.set((await snapshotOf(connection, {})).node, connection);
  }
  const [first, second] = ['worker-1', 'worker-2'].map((worker) => byWorker.get(worker));
  const sessions = [first, second].map((connection) => connection.websocket('/ws/chat'));
  const statusOn = async (connection) => (await connection.get('/room').response()).json();
  await Promise.all(sessions.map((ws) => ws.next()));
  for (const speaker of sessions) {
    for (const connection of [first, second])
      await eventually(() => statusOn(connection)).toMatchObject({ said: 0, listeners: 2 });
    speaker.send('hello');
    expect(await Promise.all(sessions.map(async (ws) => (await ws.next()).frame.data))).toEqual(['hello', 'hello']);
    await second.delete('/room').response();
  }
  const seen = await snapshotOf(first, { node: 'worker-2' });
  expect([seen.nodes.map(({ name }) => name), JSON.stringify(seen.rows)]).toEqual([
    ['worker-1', 'worker-2'],
    expect.stringContaining('"worker-2 · worker-1"'),
  ]);
  server.child.kill('SIGTERM');
  expect(await server.exited).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/^listening on .*\n(drained http .* 0 forced\n){2}$/),
  });
});

const FIXTURE = new URL('../../../fixtures/cluster.js', import.meta.url);

/** A cluster in the test's own program. That runs the source, so its workers are pointed at the built agent. */
function clusterFromSource() {
  const { setupPrimary } = nodeCluster;
  const execArgv = ['--import', './dist/runtime/cluster/agent.js'];
  const spy = vi
    .spyOn(nodeCluster, 'setupPrimary')
    .mockImplementation((given) => setupPrimary({ ...given, execArgv, silent: true }));
  onTestFinished(() => spy.mockRestore());
  return cluster({ module: FIXTURE, workers: 1, args: [] });
}

describe('the lifecycle of a cluster', () => handleContract({ make: clusterFromSource }));

test('a worker reports to a primary that loads the agent by its path in version 0.1.0', async () => {
  const { stdout } = await script(`
    import cluster from 'node:cluster';
    cluster.setupPrimary({ exec: 'test/fixtures/cluster.js', execArgv: ['--import', './dist/runtime/cluster/agent.js'] });
    const worker = cluster.fork({ ${HEARTBEAT_VARIABLE}: '60000' }).once('message', ({ remuda }) => {
      console.log(remuda);
      worker.send({ remuda: 'stop', isReplaced: true });
    });`).exited;
  expect(stdout).toBe('ready\ndrained\n');
});
