import { natsNode } from 'remuda/nats';
import { describe, expect, test } from 'vitest';
import { browserPage } from '../support/browser.js';
import { authority, localhost } from '../support/certificates.js';
import { natsServer } from '../support/daemons.js';
import { tempFile } from '../support/files.js';
import { handleContract } from '../support/lifecycle-contract.js';
import { nodeContract } from '../support/node-contract.js';
import { controlPort, FIXTURE, meshed, signalsOn } from '../support/nodes.js';
import { failureOf, opened } from '../support/peers.js';
import { eventually, running } from '../support/processes.js';
import { demo, node } from '../support/program.js';

async function start(server?) {
  const { port } = server ?? (await natsServer());
  const { nodes, env } = await controlPort();
  const OPTIONS = JSON.stringify({ heartbeat: 100, timeout: 2500, lease: 3000 });
  for (const NAME of 'abc') node([FIXTURE], { env: { ...env, NAME, OPTIONS, NATS: `127.0.0.1:${port}` } });
  return meshed(nodes, 3);
}

const addSingleton = (run) => run(($) => $.app.startChild($.node.singleton($.counter.child({ name: $.leader }))));
const runsHere = (run) => run(($) => $.node.whereis($.leader, $.node.name) !== undefined);

/** Has a node monitor the leader, and call it. */
function dependOnLeader(run) {
  return run(async ($) => {
    $.me = await $.recorder();
    $.old = await $.node.resolve($.leader);
    $.me.self.monitor($.old);
    $.pending = $.old.callWith({ timeout: Infinity }, 'never').catch(({ reason }) => reason.kind);
  });
}

nodeContract(start);

test('a frozen node is lost and its singleton moves; thawed, it gives up its own and joins again', async () => {
  const nodes = await start();
  const [a, b] = nodes;
  for (const run of [a, b]) await addSingleton(run);
  await dependOnLeader(b);
  a.signal('SIGSTOP');
  expect(await b(($) => $.pending)).toBe('noconnection');
  await eventually(() => runsHere(b)).toBe(true);
  a.signal('SIGCONT');
  await eventually(() => a(($) => $.leader.pid?.node)).toBe(b.node);
  await meshed(nodes, 3);
  expect([await signalsOn(b), await b(($) => $.old.alive), await a(($) => $.leader.call('add', 1))]).toEqual([
    ['DOWN noconnection'],
    false,
    1,
  ]);
});

test('while the server is away every node is alone and nobody leads; when it is back they meet, and one does', async () => {
  const server = await natsServer();
  const nodes = await start(server);
  const [a, b] = nodes;
  for (const run of nodes) await addSingleton(run);
  await dependOnLeader(b);
  server.child.kill('SIGKILL');
  expect(await b(($) => $.pending)).toBe('noconnection');
  await eventually(() => runsHere(a)).toBe(false);
  server.again();
  await meshed(nodes, 3);
  const counts = [];
  for (const run of nodes)
    counts.push(await run(async ($) => (await $.node.resolve($.leader, { timeout: 20_000 })).call('add', 1)));
  expect([counts, await signalsOn(b)]).toEqual([[1, 2, 3], ['DOWN noconnection']]);
});

test('credentials and TLS pass through, and a refusal fails the start', async () => {
  const identity = [
    '--tls',
    '--tlscert',
    tempFile('cert.pem', localhost.cert),
    '--tlskey',
    tempFile('key.pem', localhost.key),
  ];
  const { port } = await natsServer('--user', 'user', '--pass', 'secret', ...identity);
  const connection = { servers: `localhost:${port}`, user: 'user', pass: 'secret', tls: { ca: authority.cert } };
  for (const wrong of [{ pass: 'wrong' }, { tls: {} }]) {
    expect(await failureOf(natsNode({ name: 'a', connection: { ...connection, ...wrong } }).start())).toMatchObject({
      code: 'CONNECT_FAILED',
    });
  }
  expect((await running(natsNode({ name: 'a', connection }))).pid.alive).toBe(true);
});

test("in Chromium, the chat is one room across two nodes, and each node's observer shows the other", async () => {
  const env = { NATS_URL: `127.0.0.1:${(await natsServer()).port}`, DATA_DIR: tempFile('data') };
  const [a, b] = [await demo({ env }), await demo({ env })];
  let nameOfB = '';
  for await (const { data } of opened(b).events('/observer?view={}')) {
    nameOfB = JSON.parse(data).node;
    break;
  }
  const page = await browserPage();
  await page.goto(`${a.url}/observer`);
  await page.locator('#rows .row', { hasText: 'running here' }).waitFor();
  await page.getByRole('button', { name: nameOfB, exact: true }).click();
  await page.locator('#listeners', { hasText: String(b.port) }).waitFor();
  await page.locator('#rows .row', { hasText: 'standing by' }).waitFor();

  const [here, there] = [a, b].map((server) => opened(server).websocket('/ws/chat'));
  await Promise.all([here.next(), there.next()]);
  const status = async () => (await opened(b).get('/room').response()).json();
  await eventually(status).toMatchObject({ listeners: 2 });
  there.send('hello');
  expect([(await here.next()).frame.data, (await there.next()).frame.data]).toEqual(['hello', 'hello']);
  a.child.kill('SIGTERM');
  await eventually(status).toMatchObject({ said: 0, listeners: 1 });
  there.send('still here');
  expect([(await there.next()).frame.data, await a.exited]).toMatchObject(['still here', { code: 0, stderr: '' }]);
});

describe('the lifecycle of a node', () =>
  handleContract({
    make: async () => natsNode({ name: 'a', connection: { servers: `127.0.0.1:${(await natsServer()).port}` } }),
  }));
