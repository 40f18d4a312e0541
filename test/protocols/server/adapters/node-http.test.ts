import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import express from 'express';
import Koa from 'koa';
import { buildProxyHeader } from 'remuda/listener';
import { nodeHttp } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { localhost } from '../../../support/certificates.js';
import { httpClient } from '../../../support/client.js';
import { holdTimers } from '../../../support/clock.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, settled } from '../../../support/processes.js';
import { head, rawClient, tlsClient } from '../../../support/raw-client.js';
import { listen } from '../../../support/servers.js';

const host = (application, options = {}, own = {}) => listen(nodeHttp(application, own), options);

test('Express sees the PROXY source as its client, and TLS as https', async () => {
  const app = express().get('/', (req, res) => res.json([req.ip, req.protocol, req.socket.pid.label]));
  const plain = await rawClient(await host(app, { proxyHeader: true, tls: localhost }));
  const source = { address: '192.0.2.1', port: 5 };
  const header = buildProxyHeader({ version: 1, command: 'proxy', protocol: 'stream', source, destination: source });
  await new Promise((resolve) => plain.socket.write(header, resolve));
  const secure = await tlsClient({}, { socket: plain.socket });
  secure.send(head('GET /', 'connection: close'));
  expect(await secure.readToEnd()).toContain('["192.0.2.1","https","connection"]');
});

test('Koa streams a large body both ways, and the connection is kept', async () => {
  const app = new Koa().use((ctx) => {
    ctx.body = ctx.req;
  });
  const client = httpClient(await host(app.callback()));
  const body = randomBytes(5_000_000);
  for (const _ of [1, 2]) expect((await client.ask('POST /', {}, body)).bytes.equals(body)).toBe(true);
  expect(client.server.connectionCount).toBe(1);
});

test('a client that does not read holds the writer back until sendTimeout, and the application hears the close', async () => {
  const closed = gate();
  let blocks = 0;
  const server = await host(
    async (_req, res) => {
      res.on('close', closed.open);
      while (++blocks < 1000) if (!res.write(Buffer.alloc(1 << 20))) await once(res, 'drain');
    },
    { sendTimeout: 100 },
  );
  const client = await rawClient(server);
  client.socket.pause();
  client.send(head('GET /'));
  await closed;
  expect(blocks).toBeLessThan(64);
});

test('ws upgrades on a hosted server, outlives the timers, and can close when it hears of a drain', async () => {
  const application = createServer();
  new WebSocketServer({ server: application }).on('connection', (peer, { socket }) => {
    socket.draining.onabort = () => peer.close(1001);
    peer.on('message', (data) => setTimeout(() => peer.send(data), 300));
  });
  const server = await host(application, {}, { requestTimeout: 250, idleTimeout: 1, inactivityTimeout: 1 });
  const ws = new WebSocket(`ws://127.0.0.1:${server.port}`);
  await once(ws, 'open');
  ws.send('text');
  expect(String(await once(ws, 'message'))).toBe('text,true');
  const drained = server.drain();
  expect([(await once(ws, 'close'))[0], (await drained).forced]).toEqual([1001, []]);
});

test.each([
  ['requestTimeout', 'GET / HT', /^HTTP\/1.1 408/],
  ['inactivityTimeout', head('GET /silent'), /^HTTP\/1.1 503/],
  ['idleTimeout', head('GET /'), /^HTTP\/1.1 200.*hello$/s],
])('%s closes the connection', async (option, text, answer) => {
  const client = await rawClient(await host((req, res) => req.url === '/' && res.end('hello'), {}, { [option]: 50 }));
  client.send(text);
  expect(await client.readToEnd()).toMatch(answer);
});

test("the server's own timeout holds too, and a malformed request gets its 400", async () => {
  const clientOf = async (timeout) =>
    rawClient(
      await host(
        Object.assign(
          createServer(() => {}),
          { timeout },
        ),
      ),
    );
  const [malformed, silent] = [await clientOf(60_000), await clientOf(20)];
  silent.send(head('GET /'));
  malformed.send('GET / HTTP/1.1\r\n\0');
  expect([await silent.readToEnd(), await malformed.readToEnd()]).toEqual([
    '',
    expect.stringMatching(/^HTTP\/1.1 400/),
  ]);
});

test('the timeout that one request sets does not reach the next', async () => {
  const application = (req, res) =>
    req.url === '/set' ? req.setTimeout(100) && res.end() : res.end(String(req.socket.timeout));
  const client = httpClient(await host(application));
  await client.ask('GET /set');
  expect((await client.ask('GET /')).body).toBe('0');
});

describe('a drain', () => {
  test('answers pipelined requests, with connection: close on the last alone', async () => {
    const held = [];
    const server = await host((_req, res) => held.push(res));
    const client = await rawClient(server);
    client.send(head('GET /1'));
    await eventually(() => held.length).toBe(1);
    const drained = server.drain();
    await once(held[0].socket.draining, 'abort');
    await settled();
    client.send(head('GET /2'));
    await eventually(() => held.length).toBe(2);
    for (const res of held) res.end(res.req.url);
    expect((await client.readToEnd()).match(/onnection: [\w-]+|\/\d$|\/\dH/g)).toEqual([
      'onnection: keep-alive',
      '/1H',
      'onnection: close',
      '/2',
    ]);
    expect((await drained).forced).toEqual([]);
  });

  test('runs no request that comes behind a response which has said it is the last', async () => {
    const held = [];
    const server = await host((_req, res) => held.push(res) && res.write('a'));
    const client = await rawClient(server);
    await server.waitForConnections('==', 1);
    const drained = server.drain({ idleGrace: 10_000 });
    await eventually(() => server.acceptors()).toEqual([]);
    await settled();
    client.send(head('GET /1'));
    expect(await client.readUntil('\r\n\r\n')).toContain('Connection: close');
    await new Promise((resolve) => client.socket.write(head('GET /2'), resolve));
    await settled();
    held[0].end();
    await client.readToEnd();
    expect([(await drained).forced, held.length]).toEqual([[], 1]);
  });

  test('closes an idle connection, and names the request that it has to cut', async () => {
    const begun = gate();
    const server = await host(begun.open);
    const [idle, busy] = [await rawClient(server), await rawClient(server)];
    busy.send(head('GET /stuck?secret'));
    await begun;
    const pass = holdTimers();
    const drained = server.drain({ timeout: 60_000, idleGrace: 0 });
    await eventually(() => server.connectionCount).toBe(1);
    pass(60_000);
    const { finished, forced } = await drained;
    expect([finished, forced.map(({ requests }) => requests), await idle.readToEnd()]).toEqual([
      1,
      [['GET /stuck']],
      '',
    ]);
    expect(takeLogs()).toHaveLength(1);
  });
});

test('what is no server of node:http is refused, with advice', () => {
  for (const wrong of [new Koa(), createSecureServer()]) expect(() => nodeHttp(wrong)).toThrow('app.callback()');
});
