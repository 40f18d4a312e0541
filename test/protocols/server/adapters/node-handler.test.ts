import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import express from 'express';
import fc from 'fast-check';
import fastify from 'fastify';
import Koa from 'koa';
import { startApplication } from 'remuda';
import { around, compress, httpServer, metrics, nodeHandler, route, websocket } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { localhost } from '../../../support/certificates.js';
import { httpClient, onBothVersions } from '../../../support/client.js';
import { holdTimers } from '../../../support/clock.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate } from '../../../support/processes.js';
import { head, rawClient, tlsClient } from '../../../support/raw-client.js';
import { hello, LOOPBACK, serve } from '../../../support/servers.js';
import { wsClient, wsFrame } from '../../../support/websocket.js';

const JSON_TYPE = { 'content-type': 'application/json' };

const APPLICATIONS = {
  Express: () => express().post('/legacy/:id', express.json(), (req, res) => res.json([req.params.id, req.body])),
  Koa: () =>
    new Koa().use(async (ctx) => {
      ctx.body = [ctx.path.split('/')[2], JSON.parse(Buffer.concat(await ctx.req.toArray()))];
    }),
  "Koa's callback": () => APPLICATIONS.Koa().callback(),
  'Fastify, not yet ready': () =>
    fastify().register(async (app) => app.post('/legacy/:id', async (req) => [req.params.id, req.body])),
  "Fastify's routing": async () => (await APPLICATIONS['Fastify, not yet ready']().ready()).routing,
};

/** Records the events that end an exchange. */
function watch(req, res) {
  const events = [];
  for (const name of ['aborted', 'close']) req.on(name, () => events.push(`req ${name}`));
  req.on('error', ({ code }) => events.push(`req ${code}`));
  for (const name of ['finish', 'close']) res.on(name, () => events.push(`res ${name}`));
  return events;
}

onBothVersions(({ start, version, clientOf }) => {
  async function startContained(listener, options = {}) {
    const routes = [route('/*', nodeHandler(listener))];
    const web = httpServer({ ...LOOPBACK, routes, goawayInitialTimeout: 0, ...options });
    const application = await startApplication({ children: [web], signals: [] });
    onTestFinished(() => application.stop());
    return clientOf(web);
  }

  test.each(Object.keys(APPLICATIONS))('%s serves under a prefix, beside a WebSocket', async (name) => {
    const application = name.includes('routing') ? await APPLICATIONS[name]() : APPLICATIONS[name]();
    const live = websocket({ frame: (_state, { data }, ws) => void ws.send(data) });
    const client = await start({ '/legacy/*': nodeHandler(application), '/*': live });
    expect(await client.json('POST /legacy/7?q', JSON_TYPE, '{"a":1}')).toEqual(['7', { a: 1 }]);
    const unsized = client.open('POST /legacy/8', JSON_TYPE);
    unsized.out.end('[2]');
    expect((await unsized.response()).body).toBe('["8",[2]]');
    const ws = await wsClient(client.server, version);
    ws.write(wsFrame('text', 'hi'));
    expect((await ws.next()).text).toBe('hi');
  });

  test('both bodies stream, and both have trailers', async () => {
    const client = await start(
      nodeHandler((req, res) => {
        req.on('end', () => res.addTrailers({ 'X-Sum': req.trailers['x-sum'] })).pipe(res);
      }),
    );
    const exchange = client.open('POST /', { te: 'trailers' });
    for (const piece of ['one', 'two']) {
      exchange.out.write(piece);
      expect(String(await exchange.read())).toBe(piece);
    }
    exchange.end({ 'x-sum': '6' });
    expect(await exchange.response()).toMatchObject({ isCut: false, trailers: { 'x-sum': '6' } });
  });

  test('a client that does not read holds the source back, and one that leaves destroys it', async () => {
    const failed = gate();
    let reads = 0;
    const source = new Readable({ read: () => source.push(++reads < 1000 ? Buffer.alloc(1 << 20) : null) });
    const client = await start({
      '/': nodeHandler((_, res) => void pipeline(source, res).catch(failed.open)),
      '/a': hello,
    });
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    const other = httpClient(client.server);
    for (let round = 0; round < 50; round++) await other.ask('GET /a');
    expect(reads).toBeLessThan(32);
    exchange.leave();
    expect((await failed).code).toBe('ERR_STREAM_PREMATURE_CLOSE');
  });

  test('an application that does not read holds the upload back', async () => {
    const arrived = gate();
    const slow = (req, res) => req.once('readable', () => arrived.open({ req, res }));
    const client = await start({ '/': nodeHandler(slow), '/a': hello });
    const answer = client.ask('POST /', {}, Buffer.alloc(4 << 20));
    const { req, res } = await arrived;
    const other = httpClient(client.server);
    for (let round = 0; round < 30; round++) await other.ask('GET /a');
    expect(req.socket.bytesRead).toBeLessThan(1 << 20);
    res.end(String(Buffer.concat(await req.toArray()).length));
    expect((await answer).body).toBe(String(4 << 20));
  });

  test('any run of writes arrives intact, even from one buffer that is reused after each callback', async () => {
    const client = await start(
      nodeHandler(async (req, res) => {
        const buffer = Buffer.alloc(1_200_000);
        const [last, ...sizes] = JSON.parse(req.headers.sizes);
        for (const [index, size] of sizes.entries())
          await new Promise((resolve) => res.write(buffer.fill(index, 0, size).subarray(0, size), resolve));
        res.end(buffer.fill(9).subarray(0, last), () => buffer.fill(0));
      }),
    );
    const sizes = fc.array(fc.constantFrom(0, 1, 65_536, 70_000, 1_200_000), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(sizes, async ([last, ...rest]) => {
      const { bytes } = await client.ask('GET /', { sizes: JSON.stringify([last, ...rest]) });
      return bytes.equals(Buffer.concat([...rest.map((size, n) => Buffer.alloc(size, n)), Buffer.alloc(last, 9)]));
    });
    await fc.assert(property, { numRuns: 12 });
  });

  test("the events of a whole exchange, and of one whose client leaves, are Node's", async () => {
    const seen = {};
    const client = await start(
      nodeHandler((req, res) => {
        seen[req.method] = watch(req, res);
        if (req.method === 'GET') res.end('whole');
        else res.flushHeaders();
      }),
    );
    await client.ask('GET /');
    await eventually(() => seen.GET).toEqual(['res finish', 'res close', 'req close']);
    const exchange = client.open('POST /');
    await exchange.head;
    exchange.leave();
    await eventually(() => seen.POST).toEqual(['req aborted', 'res close', 'req ECONNRESET', 'req close']);
  });

  test('a body can be read after the response, and after a middleware of ours has read it', async () => {
    const read = gate();
    const late = nodeHandler((req, res) => {
      req.toArray().then((pieces) => read.open(pieces.join('')));
      res.end();
    });
    const exchange = (await start(late)).open('POST /', { 'content-length': 4 });
    await exchange.head;
    exchange.out.end('late');
    expect(await read).toBe('late');
    const middlewares = [async (req) => void (await req.bytes())];
    const client = await start(
      nodeHandler((req, res) => req.pipe(res)),
      { middlewares },
    );
    expect((await client.ask('POST /', {}, 'again')).body).toBe('again');
  });

  test('1xx, HEAD, repeated headers and hop-by-hop headers', async () => {
    const client = await start(
      nodeHandler((_req, res) => {
        res.writeEarlyHints({ link: '</a.css>; rel=preload' });
        const cookies = ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2'];
        res.writeHead(201, [...cookies, 'Connection', 'keep-alive', 'Keep-Alive', 'timeout=5', 'Content-Length', 2]);
        res.end('6869', 'hex');
      }),
    );
    const { status, headers, informed, body } = await client.ask('GET /');
    expect([status, body, headers['set-cookie'], headers['content-type']]).toEqual([
      201,
      'hi',
      ['a=1', 'b=2'],
      undefined,
    ]);
    expect(informed).toMatchObject([{ status: 103, link: '</a.css>; rel=preload' }]);
    expect('keep-alive' in headers).toBe(version !== 'HTTP/2');
    expect(await client.ask('HEAD /')).toMatchObject({ body: '', headers: { 'content-length': '2' } });
  });

  test('preset headers can be read, replaced and removed, and preset cookies are kept', async () => {
    const preset = (req) => {
      req.setRespHeaders({ 'x-kept': '1', 'x-replaced': '1', 'x-removed': '1', vary: 'origin' });
      req.setRespCookie('ours', '1');
    };
    const app = express().get('/', (_req, res) => {
      res.removeHeader('x-removed');
      res.set({ 'x-replaced': 2, vary: 'accept', 'set-cookie': 'theirs=1' }).send(res.get('x-kept'));
    });
    const { headers, body } = await (await start(nodeHandler(app), { middlewares: [preset] })).ask('GET /');
    expect([body, headers['x-kept'], headers['x-replaced'], headers['x-removed']]).toEqual(['1', '1', '2', undefined]);
    expect([headers.vary, headers['set-cookie'].map((each) => each.split('=')[0])]).toEqual([
      'origin, accept',
      ['ours', 'theirs'],
    ]);
  });

  test('stream handlers and a wrapper that holds the reply see the response', async () => {
    const reports = [];
    const stamp = around(async (req, next) => (await next()) ?? req.setRespHeader('x-after', '1'), { holdReply: true });
    const app = express().get('/', (_req, res) => res.send('a'.repeat(5000)));
    const streamHandlers = [metrics((report) => reports.push(report)), compress()];
    const client = await start(nodeHandler(app), { streamHandlers, middlewares: [stamp] });
    const { headers } = await client.ask('GET /', { 'accept-encoding': 'gzip' });
    expect(headers).toMatchObject({ 'content-encoding': 'gzip', 'x-after': '1' });
    await eventually(() => reports).toMatchObject([{ status: 200, route: '/*' }]);
  });

  test("finish and close run in the request's async context, even if another request ends the response", async () => {
    const storage = new AsyncLocalStorage();
    const [waiting, seen] = [gate(), []];
    const client = await startContained((req, res) =>
      storage.run(req.url, async () => {
        for (const event of ['finish', 'close']) res.on(event, () => seen.push(storage.getStore() === req.url));
        if (req.url === '/poll') return waiting.open(res);
        (await waiting).end();
        res.end();
      }),
    );
    await Promise.all([client.ask('GET /poll'), clientOf(client.server).ask('GET /wake')]);
    await eventually(() => seen).toEqual([true, true, true, true]);
  });

  test('a response that is destroyed, or is shorter than its length, looks cut', async () => {
    const client = await start({
      '/destroyed': nodeHandler((_req, res) => res.write('part', () => res.destroy())),
      '/short': nodeHandler((_req, res) => res.writeHead(200, { 'content-length': 9 }).end('part')),
      '/unanswered': nodeHandler((req) => req.socket.destroy()),
      '/rejected': nodeHandler(() => Promise.reject(new Error('rejected'))),
    });
    for (const path of ['/destroyed', '/short']) expect((await client.ask(`GET ${path}`)).isCut).toBe(true);
    for (const path of ['/unanswered', '/rejected']) expect((await client.ask(`GET ${path}`)).status).toBe(500);
    expect(takeLogs().map(({ err }) => err.name)).toEqual(['WireError', 'Error']);
  });

  test('writes that ignore backpressure are limited by maxSendQueue', async () => {
    const flood = (_req, res) => {
      for (let count = 0; count < 10; count++) res.write(Buffer.alloc(100_000));
    };
    expect((await (await start(nodeHandler(flood), { maxSendQueue: 500_000 })).ask('GET /')).status).toBe(500);
    expect(takeLogs()).toMatchObject([{ err: { code: 'SEND_OVERFLOW' } }]);
  });

  test('a timeout calls its listener, and ends the request if there is none', async () => {
    const client = await start({
      '/heard': nodeHandler((_req, res) => res.setTimeout(1, () => res.writeHead(504).end())),
      '/unheard': nodeHandler((req) => req.setTimeout(1)),
    });
    expect([(await client.ask('GET /heard')).status, (await client.ask('GET /unheard')).status]).toEqual([504, 500]);
  });

  test('a drain tells a stream that listens, and cuts one that does not', async () => {
    const client = await start(
      nodeHandler((req, res) => {
        res.write('event');
        if (req.url === '/polite') req.socket.draining.addEventListener('abort', () => res.end());
      }),
    );
    const exchanges = ['/polite', '/deaf'].map((path) => clientOf(client.server).open(`GET ${path}`, {}, false));
    for (const { out } of exchanges) out.end();
    await Promise.all(exchanges.map((exchange) => exchange.head));
    const pass = holdTimers();
    const drained = client.server.drain({ timeout: 150, idleGrace: 0 });
    const [polite, deaf] = exchanges.map((exchange) => exchange.response());
    expect((await polite).isCut).toBe(false);
    pass(150);
    expect((await deaf).isCut).toBe(true);
    await drained;
    takeLogs();
  });
});

test('req.socket describes the connection', async () => {
  const describe = ({ socket, url }, res) =>
    res.end(JSON.stringify([url, socket.remoteAddress, socket.remotePort, socket.localPort, socket.encrypted]));
  const server = await serve({ '/legacy/*': nodeHandler(describe) }, { tls: localhost });
  const client = await tlsClient(server);
  const { body } = await client.ask(head('GET /legacy/a%20b?c'));
  expect(JSON.parse(body)).toEqual(['/legacy/a%20b?c', '127.0.0.1', client.socket.localPort, server.port, true]);
});

test('100 Continue is sent when the body is first read, and a response can close its connection', async () => {
  const client = await rawClient(
    await serve(nodeHandler((req, res) => req.pipe(res.setHeader('connection', 'close')))),
  );
  client.send(head('POST /', 'expect: 100-continue', 'content-length: 2'));
  expect((await client.head()).status).toBe(100);
  const ended = once(client.socket, 'end');
  expect((await client.ask('ok')).body).toBe('ok');
  await ended;
});

test('what is not an application is refused', () => {
  expect(() => nodeHandler(createServer())).toThrow('use nodeHttp');
  expect(() => nodeHandler(express.Router())).toThrow('express().use(router)');
  expect(() => nodeHandler(undefined)).toThrow('nodeHandler takes');
});
