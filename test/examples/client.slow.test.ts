import { describe, expect, test } from 'vitest';
import { closedPort, failureOf, opened, scriptedServer } from '../support/peers.js';
import { gate } from '../support/processes.js';
import { node, listening as printing } from '../support/program.js';
import { head, rawClient } from '../support/raw-client.js';
import { hello, serve } from '../support/servers.js';

const example = (name, env = {}, args = []) => node([`dist/examples/${name}.js`, ...args], { env });
const originOf = ({ port }) => `http://127.0.0.1:${port}`;
const proxyTo = (server) => printing(example('reverse-proxy', { UPSTREAM: originOf(server) }));

test('reopen tells of an outage, and opens another connection when one has given up', async () => {
  const server = await serve(hello);
  const program = example('reopen', { ORIGIN: originOf(server) });
  await program.printed(/up, on http1/);
  await server.suspend();
  for (const pid of server.connections()) pid.kill();
  await program.printed(/down: .*ended; opening another/s);
  await server.resume();
  await program.printed(/another\nup, on http1/);
  program.child.kill('SIGTERM');
  expect(await program.exited).toMatchObject({ code: 0, stderr: '' });
});

test('read-events resumes after the last event that it saw, until the server says 204', async () => {
  const server = await serve((req) => {
    const id = Number(req.headers['last-event-id'] ?? 0) + 1;
    if (id < 3) return req.streamEvents({ id, data: 'tick', retry: 1 });
  });
  const { exited } = example('read-events', {}, [`${originOf(server)}/events`]);
  expect(await exited).toMatchObject({ code: 0, stdout: 'message 1: tick\nmessage 2: tick\n' });
});

describe('reverse-proxy', () => {
  test('passes bodies, cookies and trailers, and no header of one hop', async () => {
    const server = await serve(async (req) => {
      const body = await req.text();
      req.streamReply(201, {
        'set-cookie': ['a=1', 'b=2'],
        'x-seen': `${req.qs} ${req.headers['proxy-authorization']}`,
      });
      await req.streamBody(body);
      req.streamTrailers({ sum: '1' });
    });
    const connection = opened(await proxyTo(server));
    const headers = { 'proxy-authorization': 'secret', te: 'trailers' };
    const response = await connection.post('/a?b', { headers, body: 'text' }).response();
    expect([await response.text(), response.status, response.setCookie]).toEqual(['text', 201, ['a=1', 'b=2']]);
    expect([response.headers['x-seen'], response.trailers.sum]).toEqual(['b undefined', '1']);
    expect((await connection.head('/').response()).status).toBe(201);
  });

  test('a client that does not read holds the upstream back, and one that leaves ends its request', async () => {
    const BLOCK = Buffer.alloc(1 << 20);
    const [begun, ended] = [gate(), gate()];
    let blocks = 0;
    const server = await serve({
      '/': hello,
      '/endless': async (req, self) => {
        self.own(() => ended.open());
        req.streamReply(200);
        for (begun.open(); blocks < 1000; blocks++) await req.streamBody(BLOCK);
      },
    });
    const proxy = await proxyTo(server);
    const client = await rawClient(proxy);
    client.socket.pause();
    client.send(head('GET /endless'));
    await begun;
    const other = opened(proxy);
    for (let round = 0; round < 200; round++) await other.get('/').body();
    expect(blocks).toBeLessThan(64);
    client.socket.resetAndDestroy();
    await ended;
  });

  test('an upstream that is away is a 502, and one that dies halfway cuts the response', async () => {
    const stranded = opened(await proxyTo(await closedPort()));
    expect((await stranded.get('/').response()).status).toBe(502);
    const server = await scriptedServer();
    const pending = opened(await proxyTo(server))
      .get('/')
      .response();
    const peer = await server.accept();
    await peer.request();
    peer.send('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n');
    const response = await pending;
    peer.socket.end();
    expect(await failureOf(response.text())).toMatchObject({ code: 'CONNECTION_LOST' });
  });
});
