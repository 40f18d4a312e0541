import {
  actor,
  dynamicSupervisor,
  registry,
  sharedResource,
  stateMachine,
  supervisor,
  worker,
  workerPool,
} from 'remuda';
import { clientPool, open } from 'remuda/client';
import { clusterNode } from 'remuda/cluster';
import { listener } from 'remuda/listener';
import { httpServer } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { childContract, handleContract } from '../../support/lifecycle-contract.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { eventually, gate, puppet, running, settled } from '../../support/processes.js';
import { hello, serve } from '../../support/servers.js';

const LOOPBACK = { host: '127.0.0.1', port: 0 };
const idle = actor({ init() {} });
const machine = stateMachine({ init: () => ({ state: 'idle' }), states: { idle: { enter() {} } } });
const module = new URL('../../fixtures/jobs.js', import.meta.url);
const web = () => httpServer({ ...LOOPBACK, routes: [] });
const connection = async (options?) => open(`http://127.0.0.1:${(await serve(hello)).port}`, options);

describe.each([
  ['an actor', () => idle.child()],
  ['a state machine', () => machine.child()],
  ['a worker', () => worker({ run: (self) => self.receive() })],
  ['a singleton', async () => (await running(clusterNode())).singleton(idle.child({ id: 'one' }))],
])('%s', (_, make) => childContract({ make }));

describe.each([
  ['a supervisor', { make: () => supervisor({ children: [idle] }) }],
  ['a dynamic supervisor', { make: () => dynamicSupervisor({ child: idle }) }],
  ['a registry', { make: () => registry({ child: idle }) }],
  ['a shared resource', { make: () => sharedResource({ open: async () => 1 }) }],
  ['a worker pool', { make: () => workerPool({ module, threads: 1 }) }],
  ['a node', { make: () => clusterNode() }],
  ['a listener', { make: () => listener({ ...LOOPBACK, protocol() {} }), alreadyStarted: 'ALREADY_STARTED' }],
  ['a server that is drained', { make: web, stop: (server) => server.drain(), alreadyStarted: 'ALREADY_STARTED' }],
  ['a client pool', { make: () => clientPool() }],
  ['a connection that is shut down', { make: connection, stop: (it) => it.shutdown(), alreadyStarted: 'resolves' }],
  ['a connection that is closed', { make: connection, stop: (it) => it.close(), alreadyStarted: 'resolves' }],
])('%s', (_, kind) => handleContract(kind));

test('a supervisor takes over the process that open() began, with its requests', async () => {
  const client = await connection({ id: 'upstream' });
  const [{ pid }, body] = [client, client.get('/').body()];
  const tree = await running(supervisor({ children: [client] }));
  expect(await tree.children()).toMatchObject([{ id: 'upstream', pid }]);
  expect((await body).length).toBeGreaterThan(0);
  await tree.stop();
  expect(pid.alive).toBe(false);
});

test('a connection whose owner has ended costs no restart, and can be started for another owner', async () => {
  const owner = await puppet();
  const client = await connection({ owner: owner.pid });
  const tree = await running(supervisor({ maxRestarts: 0, children: [client] }));
  owner.exit();
  await client.pid.exited;
  expect(await tree.children()).toMatchObject([{ status: 'stopped' }]);
  client.setOwner(undefined);
  expect((await tree.restartChild('client')).alive).toBe(true);
});

test('a singleton whose node is down stands by at the cost of one restart, and runs when the node is back', async () => {
  const restarts = eventsOn('supervisor:restart');
  const [node, name] = [await running(clusterNode()), idle.named('one')];
  const tree = await running(supervisor({ children: [node.singleton(idle.child({ name }))] }));
  const first = name.pid;
  await node.stop();
  (await tree.children())[0].pid.kill();
  expect([await tree.children(), first.alive, restarts.length]).toMatchObject([[{ status: 'running' }], false, 1]);
  await node.start();
  await eventually(() => name.pid?.alive).toBe(true);
  await tree.stop();
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('lost its lease') }]);
});

test('a handle that is stopped inside a singleton stays stopped, until restartChild', async () => {
  const [node, rooms] = [await running(clusterNode()), registry({ id: 'rooms', child: idle })];
  const tree = await running(supervisor({ maxRestarts: 0, children: [node.singleton(rooms)] }));
  await rooms.stop();
  await eventually(() => tree.children()).toMatchObject([{ status: 'stopped' }]);
  await tree.restartChild('rooms');
  expect(rooms.pid.alive).toBe(true);
});

test('a significant child that is stopped while it waits for a restart ends its supervisor', async () => {
  const child = registry({ child: idle, restart: 'transient', significant: true });
  const tree = await running(
    supervisor({ autoShutdown: 'any_significant', backoff: { initial: 5 }, children: [child] }),
  );
  child.pid.kill();
  await tree.children();
  await child.stop();
  expect(await tree.pid.exited).toEqual({ kind: 'shutdown' });
});

test('a restart waits for the end of a resource whose supervisor was killed', async () => {
  const [log, closing] = [[], gate()];
  const db = sharedResource({ open: () => log.push('open'), close: () => closing.then(() => log.push('closed')) });
  const middle = supervisor({ children: [supervisor({ children: [db] })] });
  const tree = await running(supervisor({ children: [middle] }));
  middle.pid.kill();
  await settled();
  closing.open();
  await tree.children();
  expect(log).toEqual(['open', 'closed', 'open']);
});

test('a stop waits for the earlier process of a supervisor, which ends in order after a kill above it', async () => {
  const [log, flushed] = [[], gate()];
  let starts = 0;
  const slow = actor({ init: () => starts++, terminate: (n) => n === 0 && flushed.then(() => log.push('flushed')) });
  const inner = supervisor({ children: [slow] });
  const middle = supervisor({ children: [inner] });
  const tree = await running(supervisor({ children: [middle] }));
  middle.pid.kill();
  await tree.children();
  const stopped = inner.stop().then(() => log.push('stopped'));
  await settled().then(flushed.open);
  await stopped;
  expect([starts, log]).toEqual([2, ['flushed', 'stopped']]);
});
