import { once } from 'node:events';
import { isDown, startApplication, supervisor } from 'remuda';
import { listener } from 'remuda/listener';
import { expect, test } from 'vitest';
import { liveProcesses } from '../../../runtime/process/table.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { eventually, KILLED, puppet, running, SHUTDOWN } from '../../support/processes.js';
import { rawClient } from '../../support/raw-client.js';
import { echo, LOOPBACK, listen } from '../../support/servers.js';

async function echoes(client) {
  client.send('ping');
  return (await client.read(4).catch(() => '')) === 'ping';
}

async function served(server) {
  const client = await rawClient(server);
  expect(await echoes(client)).toBe(true);
  return client;
}

const find = (label) => liveProcesses().find((process) => process.label === label);
const refused = (server) => expect(rawClient(server)).rejects.toMatchObject({ code: 'ECONNREFUSED' });

test.each([
  ['acceptor', true],
  ['acceptors', true],
  ['connection', false],
  ['connection-supervisor', false],
  ['connection-supervisors', false],
  ['listener', false],
])('killing the %s leaves connections alive: %s; and the same port serves again', async (label, survives) => {
  const server = listener({ ...LOOPBACK, protocol: echo });
  await running(supervisor({ children: [server] }));
  const { port } = server;
  const client = await served(server);
  find(label).kill();
  await eventually(() => rawClient({ port }).then(echoes, () => false)).toBe(true);
  expect([await echoes(client), server.port, server.status]).toEqual([survives, port, 'running']);
});

test('a connection that crashes is reported with its peer, and harms no other', async () => {
  const server = await listen(async (socket) => {
    for await (const data of socket) await socket.send(String(data) === 'die' ? undefined.field : data);
  });
  const [victim, other] = [await served(server), await served(server)];
  const peer = `127.0.0.1:${victim.socket.localPort}`;
  victim.send('die');
  await victim.readToEnd();
  expect(await echoes(other)).toBe(true);
  expect(takeLogs()).toMatchObject([{ peer, err: expect.any(TypeError) }]);
});

test('connections can be listed, monitored and waited for', async () => {
  const server = await listen(echo, { numAcceptors: 2, numConnsSups: 2 });
  const two = server.waitForConnections('>=', 2);
  const clients = [await served(server), await served(server)];
  await two;
  const watcher = await puppet();
  const [first] = server.connections();
  watcher.monitor(first);
  clients[0].socket.end();
  expect(await watcher.receive({ match: isDown })).toMatchObject({ pid: first, reason: { kind: 'normal' } });
  clients[1].socket.end();
  await server.waitForConnections('==', 0);
  expect(server.connections()).toEqual([]);
  await expect(server.waitForConnections('=', 0)).rejects.toThrow('takes one of');
});

test('suspend closes the port and keeps connections, through a restart too, and resume opens the same port', async () => {
  const server = await listen(echo);
  const client = await served(server);
  await Promise.all([server.suspend(), server.suspend()]);
  await refused(server);
  expect([server.status, server.ready, await echoes(client)]).toEqual(['suspended', false, true]);
  find('connection-supervisors').kill();
  await eventually(() => find('acceptor')).toBeDefined();
  await refused(server);
  await Promise.all([server.resume(), server.resume()]);
  await served(server);
  expect([server.status, server.ready]).toEqual(['running', true]);
});

test('a suspension outlasts a restart of the whole listener', async () => {
  const server = listener({ ...LOOPBACK, protocol: echo });
  const tree = await running(supervisor({ children: [server] }));
  await server.suspend();
  server.pid.kill();
  await tree.children();
  await refused(server);
  await server.resume();
  await served(server);
});

test('a resume whose port has been taken says so, and can be tried again', async () => {
  const server = await listen(echo);
  await server.suspend();
  const squatter = await listen(echo, { port: server.port });
  await expect(server.resume()).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });
  await squatter.stop();
  await server.resume();
  await served(server);
});

test('stop closes the port, shuts connections down, and is not undone by a supervisor', async () => {
  const server = listener({ ...LOOPBACK, protocol: echo });
  const tree = await running(supervisor({ children: [server] }));
  const client = await served(server);
  const [connection] = server.connections();
  await server.stop();
  expect([await connection.exited, await client.readToEnd(), server.status]).toEqual([SHUTDOWN, '', 'stopped']);
  expect(await tree.children()).toMatchObject([{ id: 'listener', pid: undefined }]);
  await refused(server);
  await expect(server.suspend()).rejects.toMatchObject({ code: 'NOT_RUNNING' });
});

test('stop kills, on one deadline, the connections that ignore shutdown', async () => {
  const server = await listen(stubborn, { shutdown: 10 });
  await Promise.all([rawClient(server), rawClient(server), server.waitForConnections('==', 2)]);
  const connections = server.connections();
  await server.stop();
  expect(await Promise.all(connections.map((pid) => pid.exited))).toEqual([KILLED, KILLED]);
  expect(takeLogs()).toMatchObject([{ level: 'warn', text: expect.stringContaining('killed 2') }]);
});

test('past maxConnections a socket waits unread, and past maxQueued it is reset', async () => {
  const refusals = eventsOn('listener:refused');
  const server = await listen(echo, { maxConnections: 1, maxQueued: 1 });
  const first = await served(server);
  const queued = await rawClient(server);
  const answered = echoes(queued);
  await rawClient(server)
    .then(({ socket }) => once(socket, 'close'))
    .catch(() => {});
  expect([refusals, server.connectionCount]).toEqual([[{ listener: 'listener', limit: 'maxQueued' }], 1]);
  first.socket.end();
  expect(await answered).toBe(true);
});

test('a protocol hears of a drain by message and by signal', async () => {
  const server = await listen(async (socket, self) => {
    const { draining } = socket;
    const { type } = await self.receive();
    await socket.send(`${type} ${draining.aborted}`);
  });
  const [client] = await Promise.all([rawClient(server), server.waitForConnections('==', 1)]);
  expect(await server.drain()).toMatchObject({ id: 'listener', finished: 1, forced: [] });
  expect(await client.readToEnd()).toBe('drain true');
});

test('a taken port fails the start by name, alone or in an application', async () => {
  const { port } = await listen(echo);
  const rival = listener({ ...LOOPBACK, port, protocol: echo });
  const expected = { code: 'ADDRESS_IN_USE', message: expect.stringContaining(`Port ${port} on 127.0.0.1 is taken`) };
  await expect(rival.start()).rejects.toMatchObject(expected);
  await expect(startApplication({ children: [rival] })).rejects.toMatchObject(expected);
  expect(() => rival.port).toThrow('until it has started');
});

test.each([
  [{ maxConections: 1 }, 'unknown option "maxConections"'],
  [{ port: '80' }, 'option "port"'],
  [{ port: 70_000 }, 'option "port"'],
  [{ protocol: undefined }, 'option "protocol"'],
])('the options %j fail the start by name', async (options, message) => {
  await expect(listener({ ...LOOPBACK, protocol: echo, ...options }).start()).rejects.toThrow(message);
});

test('a listener starts again after a stop, but not twice', async () => {
  const server = await listen(echo);
  await expect(server.start()).rejects.toMatchObject({ code: 'ALREADY_STARTED' });
  await server.drain();
  await server.start();
  await served(server);
});

const stubborn = (socket, self) => Object.assign(self, { trapExits: true }) && echo(socket);

test.each(['outer', 'inner', 'listener', 'connection-supervisors'])(
  'after the %s is killed, every new connection is served while the old ones are still stopping',
  async (label) => {
    const server = listener({ ...LOOPBACK, protocol: stubborn, shutdown: 'infinity' });
    const inner = supervisor({ id: 'inner', children: [server] });
    await running(supervisor({ children: [supervisor({ id: 'outer', children: [inner] })] }));
    const old = await served(server);
    const [acceptor] = server.acceptors();
    find(label).kill();
    await eventually(() => server.acceptors().some((pid) => pid !== acceptor)).toBe(true);
    const clients = [await served(server), await served(server), await served(server)];
    for (const { socket } of [old, ...clients]) socket.end();
  },
);
