import fc from 'fast-check';
import { startApplication, supervisor } from 'remuda';
import { clientPool } from 'remuda/client';
import { httpServer, route, websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { closedPort, failureOf, onBothProtocols, opened, QUICK } from '../../support/peers.js';
import { eventually, gate, running, settled } from '../../support/processes.js';
import { hello, LOOPBACK, serve } from '../../support/servers.js';

/** A server whose requests wait until they are let go, and a pool. */
async function pooled(options = {}, serverOptions = {}) {
  const [held, go] = [[], gate()];
  const handler = async (req) => {
    if (req.path === '/hold') await (held.push(req) && go);
    req.reply(200, req.path === '/large' ? Buffer.alloc(1e6) : String(req.peer.port));
  };
  const server = await serve(handler, { goawayInitialTimeout: 0, ...serverOptions });
  const pool = await running(clientPool({ ...QUICK, ...options }));
  const get = (path = '/', more?) => pool.get(`http://127.0.0.1:${server.port}${path}`, more);
  const hold = (count) => Promise.all(Array.from({ length: count }, () => get('/hold').body().then(String)));
  return { server, pool, held, go, get, hold };
}

test.each([
  ['http1', 3, 3],
  ['http2', 12, 3],
])(
  'over %s it grows to its limit, queues the rest, and shrinks to nothing when idle',
  async (protocol, active, connections) => {
    const { pool, server, held, go, hold } = await pooled(
      { protocols: [protocol], maxConnections: 3, idleTimeout: 100 },
      { maxConcurrentStreams: 4 },
    );
    const ports = hold(20);
    await eventually(() => held.length).toBe(active);
    expect(pool.info()).toMatchObject([
      { scope: '', active, queued: 20 - active, connections: { length: connections } },
    ]);
    go.open();
    expect(new Set(await ports).size).toBe(connections);
    await eventually(() => [pool.info(), server.connectionCount]).toEqual([[], 0]);
  },
);

onBothProtocols(({ protocol }) => {
  const protocols = [protocol];

  test('it reuses a connection that has room, but never across scopes', async () => {
    const { get } = await pooled({ protocols });
    const ports = [];
    for (const scope of [undefined, 'a', undefined, 'a']) ports.push(String(await get('/', { scope }).body()));
    expect([ports.slice(2), new Set(ports).size]).toEqual([ports.slice(0, 2), 2]);
  });

  test('it keeps minConnections up, and replaces those that die', async () => {
    const { pool, server, get } = await pooled({ protocols, minConnections: 2, idleTimeout: 10 });
    await get().body();
    for (const kill of [() => pool.info()[0].connections[0].kill(), () => server.connections()[0].kill()]) {
      await eventually(() => server.connectionCount).toBe(2);
      const before = server.connections();
      kill();
      await eventually(() => server.connections().filter((pid) => !before.includes(pid)).length).toBe(1);
    }
  });

  test('its queue is bounded', async () => {
    const { get, held, go } = await pooled({ protocols, maxConnections: 1, maxQueued: 1 }, { maxConcurrentStreams: 1 });
    const first = get('/hold').body();
    await eventually(() => held.length).toBe(1);
    const second = get().body();
    expect(await failureOf(get().body())).toMatchObject({ code: 'QUEUE_FULL', retrySafe: true });
    go.open();
    expect(await second).toEqual(await first);
  });

  test('bodies that nobody reads do not use it up', async () => {
    const { get } = await pooled({ protocols, maxConnections: 1, closeTimeout: 0 }, { maxConcurrentStreams: 1 });
    const responses = await Promise.all([1, 2, 3].map(() => get('/large').response()));
    expect(await responses[0].bytes()).toHaveLength(1e6);
  });

  test('a stop finishes what is sent and what waits, and refuses more', async () => {
    const { pool, held, go, get, hold } = await pooled({ protocols, maxConnections: 1 }, { maxConcurrentStreams: 1 });
    const ports = hold(3);
    await eventually(() => held.length).toBe(1);
    const stopped = pool.stop();
    expect(await failureOf(get().body())).toMatchObject({ code: 'CLOSED', kind: 'down' });
    go.open();
    expect([(await ports).length, await stopped, pool.pid]).toEqual([3, undefined, undefined]);
  });

  test('a kill fails every request, and its supervisor brings it back under the same handle', async () => {
    const server = await serve({ '/': hello, '/wait': gate });
    const pool = clientPool({ protocols });
    await running(supervisor({ children: [pool] }));
    const failures = [1, 2].map(() => failureOf(pool.get(`http://127.0.0.1:${server.port}/wait`).body()));
    await eventually(() => pool.info()[0].active).toBe(2);
    pool.pid.kill();
    expect(await Promise.all(failures)).toMatchObject([{ kind: 'down' }, { kind: 'down' }]);
    await eventually(() => pool.pid?.alive).toBe(true);
    expect(String(await pool.get(new URL(`http://127.0.0.1:${server.port}`)).body())).toBe('hello');
  });

  test('it drains after the listeners of its application, so a request in hand can still use it', async () => {
    const [upstream, begun, go] = [await serve(hello), gate(), gate()];
    const pool = clientPool({ protocols });
    const relay = async (req) =>
      req.reply(200, await (begun.open() ?? go).then(() => pool.get(`http://127.0.0.1:${upstream.port}/`).body()));
    const web = httpServer({ ...LOOPBACK, routes: [route('/', relay)] });
    const application = await startApplication({ children: [pool, web], signals: [], containStrayErrors: false });
    const body = opened(web).get('/').body();
    await begun;
    const stopped = application.stop();
    await settled().then(go.open);
    expect([String(await body), (await stopped).reason.kind]).toEqual(['hello', 'shutdown']);
  });

  test('it carries WebSockets beyond its limit on connections', async () => {
    const server = await serve(websocket({ init: (_, ws) => ws.send('hi') }));
    const pool = await running(clientPool({ protocols, maxConnections: 1 }));
    const sockets = [1, 2, 3].map(() => pool.websocket(`ws://127.0.0.1:${server.port}/`, { scope: 'a' }));
    for (const ws of sockets)
      expect([await ws.next(), await ws.next()]).toMatchObject([{ type: 'upgrade' }, { frame: { data: 'hi' } }]);
  });
});

test('an origin that cannot be reached fails all that wait for it, and is then forgotten', async () => {
  const [{ port }, pool] = [await closedPort(), await running(clientPool({ ...QUICK, retry: 1 }))];
  const failures = await Promise.all([1, 2, 3].map(() => failureOf(pool.post(`http://127.0.0.1:${port}/`).body())));
  expect(failures).toMatchObject(Array(3).fill({ code: 'CONNECT_FAILED', retrySafe: true }));
  await eventually(() => pool.info()).toEqual([]);
});

test('a target is read as a URL, whether or not the last went to the same origin', async () => {
  const [{ port }, pool] = [await serve((req) => req.reply(200, req.uri({ host: null }))), await running(clientPool())];
  const tail = fc.string({ unit: fc.constantFrom('/', '.', '..', 'a', '?', '%2e', '#', '=', ' ', '\\') });
  await fc.assert(
    fc.property(tail, (text) => {
      const url = new URL(`http://127.0.0.1:${port}/${text}`);
      const stream = pool.get(`http://127.0.0.1:${port}/${text}`);
      stream.cancel();
      expect(stream.path).toBe(url.pathname + url.search);
    }),
  );
  expect(() => clientPool().get('http://a/')).toThrow('has not been started');
});
