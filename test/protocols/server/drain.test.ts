import { actor, supervisor } from 'remuda';
import { httpServer, loop, route } from 'remuda/server';
import { expect, test } from 'vitest';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { eventually, gate, running } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, LOOPBACK, serve } from '../../support/servers.js';

/** Begins a drain, and resolves once its one connection has been told. */
async function draining(server, options?) {
  await server.waitForConnections('==', 1);
  const [connection] = server.connections();
  const report = server.drain(options);
  await eventually(() => connection.behaviour?.socket.drainPlan ?? connection.reason).toBeDefined();
  return { report };
}

const LAST = { body: 'hello', headers: { connection: 'close' } };

test('a request in hand is answered with connection: close, after the port has closed', async () => {
  const drained = eventsOn('listener:drained');
  const release = gate();
  const server = await serve((req) => release.then(() => hello(req)), { id: 'web' });
  const response = ask(server, 'GET /');
  const { report } = await draining(server);
  expect([server.status, server.ready]).toEqual(['draining', false]);
  await expect(rawClient(server)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  await expect(server.resume()).rejects.toThrow('draining');
  const again = server.drain();
  release.open();
  expect(await response).toMatchObject(LAST);
  expect(await report).toEqual({ id: 'web', finished: 1, forced: [], duration: expect.any(Number) });
  expect([await again, ...drained]).toEqual([await report, await report]);
  expect(server.status).toBe('stopped');
});

test('during the delay the listener is not ready, and serves as ever', async () => {
  const server = await serve(hello);
  const report = server.drain({ delay: 60_000 });
  expect(server.ready).toBe(false);
  expect((await ask(server, 'GET /')).headers.connection).toBeUndefined();
  await server.stop();
  expect((await report).forced).toEqual([]);
});

test('an idle connection waits idleGrace for a request that may be on the wire', async () => {
  const server = await serve(hello);
  const client = await rawClient(server);
  await client.ask(head('GET /'));
  const { report } = await draining(server, { idleGrace: 60_000 });
  expect(await client.ask(head('GET /'))).toMatchObject(LAST);
  expect((await report).finished).toBe(1);
});

test('a socket that never spoke, and never closes, does not hold up the drain', async () => {
  const server = await serve(hello, { requestTimeout: Infinity, lingerTimeout: Infinity, maxLingerTime: Infinity });
  const client = await rawClient(server, { allowHalfOpen: true });
  const { report } = await draining(server, { idleGrace: 10, timeout: Infinity });
  expect([await client.readToEnd(), await report]).toMatchObject(['', { finished: 1, forced: [] }]);
});

test('half a request head is still answered, however far past idleGrace', async () => {
  const server = await serve(hello);
  const client = await rawClient(server);
  await client.ask(`${head('GET /')}GET / HTTP/1.1\r\nho`);
  const { report } = await draining(server, { idleGrace: 0 });
  await new Promise((resolve) => setTimeout(resolve, 20));
  expect(await client.ask('st: a\r\n\r\n')).toMatchObject(LAST);
  expect((await report).forced).toEqual([]);
});

test('pipelined requests are all answered, and only the last says close', async () => {
  const [begun, release] = [gate(), gate()];
  const server = await serve((req) => begun.open() ?? release.then(() => hello(req)));
  const client = await rawClient(server);
  client.send(head('GET /').repeat(3));
  await begun;
  const { report } = await draining(server, { idleGrace: 0 });
  release.open();
  for (const connection of [undefined, undefined, 'close'])
    expect((await client.response()).headers.connection).toBe(connection);
  expect((await report).forced).toEqual([]);
});

test.each([
  ['still in the queue of the kernel', {}],
  ['waiting for a place', { maxConnections: 2 }],
])('connections %s are served', async (_, options) => {
  const server = await serve(hello, options);
  const clients = await Promise.all(Array.from({ length: 100 }, () => rawClient(server)));
  const report = server.drain({ idleGrace: 60_000 });
  const responses = await Promise.all(clients.map((client) => client.ask(head('GET /', 'connection: close'))));
  expect(responses.map(({ body }) => body)).toEqual(Array(100).fill('hello'));
  expect((await report).forced).toEqual([]);
});

test('the drain waits until the bytes have left, not merely until the handler has returned', async () => {
  const returned = gate();
  const server = await serve((req, self) => req.reply(200, Buffer.alloc(32 << 20)) ?? returned.open(self.pid.exited));
  const client = await rawClient(server);
  client.socket.pause();
  client.send(head('GET /'));
  await returned;
  const { report } = await draining(server, { idleGrace: 0 });
  await new Promise((resolve) => setTimeout(resolve, 20));
  expect(server.status).toBe('draining');
  client.socket.resume();
  expect((await client.response()).body).toHaveLength(32 << 20);
  expect((await report).forced).toEqual([]);
});

test('a handler that never ends is cut at the deadline, and named', async () => {
  const begun = gate();
  const server = await serve((_, self) => begun.open(self) ?? gate());
  const client = await rawClient(server);
  const peer = `127.0.0.1:${client.socket.localPort}`;
  client.send(head('GET /stuck?secret'));
  const self = await begun;
  const [pid] = server.connections();
  const forced = [{ pid, peer, requests: ['GET /stuck'] }];
  expect(await server.drain({ timeout: 20 })).toMatchObject({ finished: 0, forced });
  expect([await client.readToEnd(), self.signal.aborted]).toEqual(['', true]);
  expect(takeLogs()).toMatchObject([{ level: 'warn', forced }]);
});

test('a connection that is killed during the drain is named too', async () => {
  const begun = gate();
  const server = await serve(() => begun.open() ?? gate());
  const client = await rawClient(server);
  const peer = `127.0.0.1:${client.socket.localPort}`;
  client.send(head('GET /lost'));
  await begun;
  const { report } = await draining(server);
  server.connections()[0].kill();
  expect(await report).toMatchObject({ finished: 0, forced: [{ peer, requests: ['GET /lost'] }] });
  expect(takeLogs()).toHaveLength(1);
});

test.each(['rest_for_one', 'one_for_all'])(
  "under %s, a sibling's restart neither hurries a drain nor undoes it",
  async (strategy) => {
    const release = gate();
    const server = httpServer({
      ...LOOPBACK,
      shutdown: 'brutal_kill',
      routes: [route('/', (req) => release.then(() => hello(req)))],
    });
    const tree = await running(supervisor({ strategy, children: [actor({ init() {} }), server] }));
    const killSibling = async () => (await tree.children())[0].pid.kill() ?? tree.children();
    const response = ask(server, 'GET /');
    const { report } = await draining(server);
    await killSibling();
    release.open();
    expect([await response, (await report).forced]).toMatchObject([LAST, []]);
    expect(await killSibling()).toMatchObject([{ restarts: 2 }, { status: 'stopped' }]);
  },
);

test('silent sockets that wait for a place share one idleGrace, and a request behind them is answered', async () => {
  const server = await serve(hello, { maxConnections: 1 });
  for (let n = 0; n < 25; n++) await rawClient(server);
  const response = ask(server, 'GET /');
  // A grace each would take 12.5 s.
  await eventually(() => server.pid.resources?.size).toBeGreaterThan(25);
  expect((await server.drain({ idleGrace: 500, timeout: 10_000 })).forced).toEqual([]);
  expect(await response).toMatchObject(LAST);
});

test.runIf(process.platform === 'linux')(
  "bytes that only the kernel holds have not left: a paused client's late write loses none",
  async () => {
    const server = await serve((req) => req.reply(200, Buffer.alloc(1 << 20)), { lingerTimeout: 5 });
    const client = await rawClient(server);
    client.socket.pause();
    client.send(head('GET /'));
    const { report } = await draining(server, { idleGrace: 100 });
    await new Promise((resolve) => setTimeout(resolve, 300));
    client.send(head('GET /late'));
    await new Promise((resolve) => setTimeout(resolve, 20));
    client.socket.resume();
    expect((await client.response()).body).toHaveLength(1 << 20);
    await report;
  },
);

const farewell = (log) =>
  loop({
    init: (req) => req.streamEvents({ data: 'hi' }),
    info() {},
    drain: () => log.push('told'),
    terminate: (_, reason, req) => log.push(reason.detail) && req.streamEvents({ data: 'bye' }),
  });

test.each(['drain', 'stop'])('%s tells a loop, then ends it cleanly', async (method) => {
  const log = [];
  const server = await serve(farewell(log));
  const client = await rawClient(server);
  client.send(head('GET /'));
  await client.readUntil('hi\n\n\r\n');
  await server[method]({ idleGrace: 0 });
  expect([await client.readToEnd(), log]).toEqual(['b\r\ndata: bye\n\n\r\n0\r\n\r\n', ['told', 'drain']]);
});

test('with a spread, every loop is told at once and they end one by one', async () => {
  const log = [];
  const server = await serve(farewell(log));
  for (const client of [await rawClient(server), await rawClient(server)]) {
    client.send(head('GET /'));
    await client.head();
  }
  const report = server.drain({ spread: 1e6, timeout: Infinity, idleGrace: 0 });
  await server.waitForConnections('==', 1);
  expect(log.toSorted()).toEqual(['drain', 'told', 'told']);
  await server.stop();
  expect(await report).toMatchObject({ finished: 2, forced: [] });
});

test('stop lets the request in hand finish, and closes idle connections at once', async () => {
  const [begun, release] = [gate(), gate()];
  const server = await serve((req) => begun.open() ?? release.then(() => hello(req)), { shutdown: 'infinity' });
  const idle = await rawClient(server);
  const response = ask(server, 'GET /');
  await begun;
  const stopped = server.stop();
  expect(await idle.readToEnd()).toBe('');
  release.open();
  expect(await response).toMatchObject(LAST);
  await stopped;
});

test('a mistyped option is refused, and nothing is drained', async () => {
  const server = await serve(hello);
  await expect(server.drain({ timout: 1 })).rejects.toThrow('unknown option "timout"');
  expect(server.ready).toBe(true);
});
