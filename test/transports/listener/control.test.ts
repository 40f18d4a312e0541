import { actor, processTree, worker } from 'remuda';
import { listener, listeners } from 'remuda/listener';
import { route } from 'remuda/server';
import { expect, test, vi } from 'vitest';
import { holdTimers } from '../../support/clock.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { eventually, gate, KILLED, mailOf, puppet, settled } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { echo, hello, LOOPBACK, listen, serve } from '../../support/servers.js';

async function connectMany(server, count) {
  const before = server.info();
  const clients = await Promise.all(Array.from({ length: count }, () => rawClient(server)));
  const held = ({ allConnections, queuedConnections }) => allConnections + queuedConnections;
  await eventually(() => held(server.info())).toBe(held(before) + count);
  await settled();
  return clients;
}

const counts = (server) => ['active', 'all', 'queued'].map((kind) => server.info()[`${kind}Connections`]);

test('maxConnections changes live: raising it serves the queue, and lowering it closes nothing', async () => {
  const server = await listen(echo, { maxConnections: 1 });
  await connectMany(server, 4);
  expect(counts(server)).toEqual([1, 1, 3]);
  server.setMaxConnections(3);
  await server.waitForConnections('==', 3);
  server.setMaxConnections(2);
  server.connections()[0].kill();
  await settled();
  expect([counts(server), server.maxConnections]).toEqual([[2, 2, 1], 2]);
  expect(() => server.setMaxConnections(-1)).toThrow('maxConnections');
});

test.each([
  [{ maxQueued: 0 }, 'maxQueued'],
  [{ maxQueueTime: 10 }, 'maxQueueTime'],
])('with %j a connection past the limit is refused', async (options, limit) => {
  const refusals = eventsOn('listener:refused');
  const server = await listen(echo, { maxConnections: 1, ...options });
  await connectMany(server, 1);
  await rawClient(server).then((client) => client.readToEnd(), String);
  expect([refusals, counts(server)]).toEqual([[{ listener: 'listener', limit }], [1, 1, 0]]);
});

test('removeConnection frees a place, once, and the connection is still stopped with the rest', async () => {
  const server = await listen(echo, { maxConnections: 1 });
  await connectMany(server, 3);
  const [first] = server.connections();
  server.removeConnection(first);
  server.removeConnection(first);
  await settled();
  expect(counts(server)).toEqual([1, 2, 1]);
  expect(() => server.removeConnection(server.pid)).toThrow('is no connection');
  await server.stop();
  expect([first.alive, server.connectionCount]).toEqual([false, 0]);
});

test('an alarm is raised at its threshold, not during its cooldown, and again after it if the count is still high', async () => {
  const [once, again] = [vi.fn(), vi.fn()];
  const failing = { threshold: 3, cooldown: Infinity, callback: () => undefined.field };
  const alarms = {
    once: { threshold: 2, cooldown: Infinity, callback: once },
    again: { threshold: 2, cooldown: 5, callback: again },
    failing,
  };
  const server = await listen(echo, { alarms, id: 'alarmed' });
  await connectMany(server, 1);
  expect(once).not.toHaveBeenCalled();
  await connectMany(server, 2);
  await eventually(() => again.mock.calls.length).toBeGreaterThan(2);
  expect(once.mock.calls.map(([{ listener, name, connections }]) => [listener, name, connections.length])).toEqual([
    ['alarmed', 'once', 2],
  ]);
  expect([takeLogs().length, server.connectionCount]).toEqual([1, 3]);
});

test('waitForConnections takes every operator, and an abort signal', async () => {
  const server = await listen(echo);
  await connectMany(server, 2);
  const holds = async (operator, count) => {
    const abort = new AbortController();
    const waiting = server.waitForConnections(operator, count, { signal: abort.signal });
    abort.abort(false);
    return waiting.then(
      () => true,
      (reason) => reason,
    );
  };
  const table = ['<', '<=', '=<', '==', '>=', '>'].map((operator) =>
    Promise.all([1, 2, 3].map((n) => holds(operator, n))),
  );
  expect((await Promise.all(table)).map((row) => row.map(Number).join(''))).toEqual([
    '001',
    '011',
    '011',
    '010',
    '110',
    '100',
  ]);
});

test('a watcher is given the connections there are, and sent each new one', async () => {
  const [server, watcher] = [await listen(echo), await puppet()];
  await connectMany(server, 1);
  expect(server.watchConnections(watcher.pid)).toHaveLength(1);
  await connectMany(server, 1);
  expect((await mailOf(watcher)).map(({ type, pid }) => [type, pid === server.connections()[1]])).toEqual([
    ['connection', true],
  ]);
});

test('new protocol options reach new connections only', async () => {
  const greet = async (socket, _, greeting) => (await socket.read()) && socket.send(greeting);
  const server = await listen(greet, { protocolOptions: 'old' });
  const [early] = await connectMany(server, 1);
  server.setProtocolOptions('new');
  const answers = [early, await rawClient(server)].map((client) => client.send('?') && client.readToEnd());
  expect([...(await Promise.all(answers)), server.getProtocolOptions()]).toEqual(['old', 'new', 'new']);
});

test("an HTTP server's protocol options are its routes and limits, and a bad change leaves no trace", async () => {
  const server = await serve(hello, { maxHeaders: 7 });
  const [early] = await connectMany(server, 1);
  server.setProtocolOptions({ routes: [route('/', (req) => req.reply(200, 'changed'))] });
  expect(() => server.setProtocolOptions({ routes: [route('bad', hello)], maxHeaders: 1 })).toThrow('"bad"');
  expect(() => server.setProtocolOptions({ port: 1 })).toThrow('"port" is not an option');
  expect(() => server.setTransportOptions({ id: 'other' })).toThrow('"id" is not an option');
  expect([(await early.ask(head('GET /'))).body, (await ask(server, 'GET /')).body]).toEqual(['changed', 'changed']);
  expect(server.getProtocolOptions()).toMatchObject({ maxHeaders: 7, idleTimeout: 75_000 });
});

test('the port and the acceptors change at the next resume, and postListen runs at each opening', async () => {
  const opened = [];
  const server = await listen(echo, {
    postListen: async ({ address, server }) => opened.push([address.port, server.listening]),
  });
  const spare = await listen(echo);
  const [first, second] = [server.port, spare.port];
  server.setTransportOptions({ port: second, numAcceptors: 3 });
  expect([server.port, server.acceptors().length]).toEqual([first, 1]);
  await Promise.all([server.suspend(), spare.stop()]);
  expect(server.acceptors()).toEqual([]);
  await server.resume();
  expect([server.port, server.acceptors().length]).toEqual([second, 3]);
  expect(opened).toEqual([
    [first, true],
    [second, true],
  ]);
});

test('a postListen that throws fails the start, and closes the port', async () => {
  let address: unknown;
  const postListen = (listening) => {
    address = listening.address;
    throw new Error('no');
  };
  await expect(listen(echo, { postListen })).rejects.toMatchObject({ code: 'LISTEN_FAILED', cause: { message: 'no' } });
  await expect(rawClient(address)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('info and the list of listeners tell what runs', async () => {
  const [a, b] = [await listen(echo, { id: 'a', numConnsSups: 3 }), await serve(hello)];
  expect(listeners().map((each) => each.info().id)).toEqual(['a', 'http']);
  expect(a.info()).toMatchObject({
    status: 'running',
    address: a.address,
    transport: 'tcp',
    maxConnections: 65_536,
    transportOptions: { backlog: 1024 },
  });
  expect(processTree(a.pid)[0].children[0].children).toHaveLength(3);
  await a.stop();
  expect(listeners().map((each) => each === b)).toEqual([true]);
});

test('an old connection is retired through the drain path, with nothing lost', async () => {
  const server = await serve(hello, { maxConnectionAge: 30 });
  const client = await rawClient(server);
  await eventually(async () => (await client.ask(head('GET /'))).headers.connection).toBe('close');
  expect([await client.readToEnd(), server.ready]).toEqual(['', true]);
});

test('jitter shortens the age, and a connection that outlasts its grace is killed', async () => {
  const random = vi.spyOn(Math, 'random').mockReturnValue(1 - 1e-8);
  const [told, pass] = [gate(), holdTimers()];
  const options = { maxConnectionAge: 1e9, maxConnectionAgeJitter: 1, maxConnectionAgeGrace: 5 };
  const server = await listen(async (_, self) => told.open([await self.receive(), self.pid]) ?? gate(), options);
  await rawClient(server);
  await server.waitForConnections('==', 1).then(settled);
  random.mockRestore();
  vi.advanceTimersByTime(11);
  const [{ type }, pid] = await told;
  pass(5);
  expect([type, await pid.exited]).toEqual(['drain', KILLED]);
});

test('a connection can be a supervisor whose child owns the socket, and ends with that child', async () => {
  const stops = [];
  const helper = actor({ label: 'helper', init() {}, terminate: () => stops.push('helper') });
  const protocol = (socket) => ({
    children: [helper, worker({ id: 'session', run: () => echo(socket) })],
    owner: 'session',
  });
  const server = await listen(protocol, { connectionType: 'supervisor' });
  const [client] = await connectMany(server, 1);
  const [{ pid, kind, children }] = processTree(server.connections()[0]);
  expect([kind, children.map(({ label }) => label)]).toEqual(['supervisor', ['helper', 'session']]);
  children[0].pid.kill();
  client.send('ping');
  expect(await client.read(4)).toBe('ping');
  client.socket.end();
  expect([(await pid.exited).kind, stops]).toEqual(['shutdown', ['helper']]);
});

test('without an owner the supervisor keeps the socket, so its children can restart', async () => {
  const protocol = (socket) => ({ children: [worker({ run: (self) => socket.send('hi') && self.receive() })] });
  const server = await listen(protocol, { connectionType: 'supervisor' });
  const client = await rawClient(server);
  await client.read(2);
  processTree(server.connections()[0])[0].children[0].pid.kill();
  expect(await client.read(2)).toBe('hi');
});

test('a listener starts and stops on one port 100 times', async () => {
  let port = 0;
  for (let round = 0; round < 100; round++) {
    const server = await listener({ ...LOOPBACK, port, protocol: echo }).start();
    port = server.port;
    const client = await rawClient(server);
    client.send('x');
    expect(await client.read(1)).toBe('x');
    await server.stop();
  }
});
