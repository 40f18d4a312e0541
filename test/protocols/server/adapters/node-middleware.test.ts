import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import helmet from 'helmet';
import { HttpError, nodeHandler, nodeMiddleware, nodeRequest, route, scope, websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { httpClient, onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate } from '../../../support/processes.js';
import { hello } from '../../../support/servers.js';
import { wsClient } from '../../../support/websocket.js';

const using = (...functions) => ({ middlewares: functions.map((each) => nodeMiddleware(each)) });
const failing = (error) => () => {
  throw error;
};
const cookieOf = ({ headers }) => ({ cookie: headers['set-cookie'].at(-1).split(';')[0] });

/** Sessions whose store takes a while to save, and notes when it has. */
function sessions(error?) {
  const store = Object.assign(new session.MemoryStore(), { saves: 0 });
  store.set = (id, data, done) =>
    setTimeout(() => {
      store.saves++;
      session.MemoryStore.prototype.set.call(store, id, data, () => done(error));
    }, 10);
  return Object.assign(session({ secret: 's', resave: false, saveUninitialized: false, store }), { store });
}

function visit(req) {
  const { session } = req.get(nodeRequest);
  session.visits = (session.visits ?? 0) + 1;
  return String(session.visits);
}

onBothVersions(({ start, version }) => {
  test("helmet's headers are on a reply, a 404 and a crash's 500, and a handler can change them", async () => {
    const own = (req) => {
      req.deleteRespHeader('content-security-policy');
      req.reply(200, { 'x-frame-options': 'DENY' }, req.respHeader('x-content-type-options'));
    };
    const client = await start({ '/': hello, '/own': own, '/crash': failing(new Error('bug')) }, using(helmet()));
    for (const [path, status] of Object.entries({ '/': 200, '/missing': 404, '/crash': 500 }))
      expect(await client.ask(`GET ${path}`)).toMatchObject({ status, headers: { 'x-frame-options': 'SAMEORIGIN' } });
    const { headers, body } = await client.ask('GET /own');
    expect([body, headers['x-frame-options'], headers['content-security-policy']]).toEqual([
      'nosniff',
      'DENY',
      undefined,
    ]);
    expect(takeLogs()).toMatchObject([{ err: { message: 'bug' } }]);
  });

  test.each([
    ['a reply', 200, (req) => req.reply(200, visit(req))],
    ['a redirect', 302, (req) => visit(req) && req.redirect('/')],
    ['no reply', 204, (req) => void visit(req)],
    ['an HttpError', 403, (req) => visit(req) && Promise.reject(new HttpError(403))],
    ['a stream', 200, (req) => visit(req) && (req.streamReply(200) ?? req.streamBody('piece'))],
    ['Express', 200, (req, self) => visit(req) && nodeHandler(express().use((q, s) => s.json(q.session)))(req, self)],
  ])('a session is saved, and its cookie set, before the end of %s', async (_name, status, handler) => {
    const middleware = sessions();
    const client = await start({ '/': handler, '/count': (req) => req.reply(200, visit(req)) }, using(middleware));
    const first = await client.ask('GET /');
    expect([first.status, first.isCut, middleware.store.saves]).toEqual([status, false, 1]);
    expect(await client.ask('GET /count', cookieOf(first))).toMatchObject({
      body: '2',
      headers: { 'content-length': '1' },
    });
  });

  test('a WebSocket has its session, which is saved before the upgrade', async () => {
    const middleware = sessions();
    const live = websocket({
      upgrade: (req) => void visit(req),
      init: (req, ws) => void ws.send(String(req.get(nodeRequest).session.visits)),
    });
    const client = await start({ '/*': live, '/count': (req) => req.reply(200, visit(req)) }, using(middleware));
    const ws = await wsClient(client.server, version, { headers: cookieOf(await client.ask('GET /count')) });
    expect([middleware.store.saves, (await ws.next()).text]).toEqual([2, '2']);
    expect(String((await wsClient(client.server, version)).headers['set-cookie'])).toMatch(/^connect\.sid=/);
  });

  test("a session that cannot be saved gives a 500, and its cookie joins the handler's", async () => {
    const handler = (req) => req.setRespCookie('ours', '1') ?? req.reply(200, visit(req));
    expect((await (await start(handler, using(sessions()))).ask('GET /')).headers['set-cookie']).toHaveLength(2);
    expect((await (await start(handler, using(sessions(new Error('down'))))).ask('GET /')).status).toBe(500);
    expect(takeLogs()).toMatchObject([{ err: { message: 'down' } }]);
  });

  test('express-rate-limit counts by the real client, in its scope alone', async () => {
    const limiter = rateLimit({ limit: 1, standardHeaders: 'draft-8', skipFailedRequests: true });
    const routes = [
      scope('/api', using(limiter), [route('/a', hello), route('/bad', failing(new HttpError(400)))]),
      route('/', hello),
    ];
    const client = await start({}, { routes, trustProxy: { from: ['loopback'] } });
    const from = (address, path = '/api/a') => client.ask(`GET ${path}`, { 'x-forwarded-for': address });
    expect((await from('192.0.2.1', '/api/bad')).status).toBe(400);
    expect(await from('192.0.2.1')).toMatchObject({ body: 'hello', headers: { 'x-ratelimit-remaining': '0' } });
    expect(await from('192.0.2.9, 192.0.2.1')).toMatchObject({ status: 429, body: expect.stringMatching(/^Too many/) });
    expect([(await from('192.0.2.2')).status, (await from('192.0.2.1', '/')).status]).toEqual([200, 200]);
  });

  test('middlewares and a later application share one req and res, and a parsed body', async () => {
    const mark = (req, res, next) => {
      res.locals.seen = [req.path, req.query.q, res.getHeader('x-frame-options')];
      next();
    };
    const app = express().use(express.json(), (req, res) => res.json([res.locals.seen, req.body, req.app === app]));
    const native = (req) => req.replyJson(200, req.get(nodeRequest).body);
    const client = await start({ '/app': nodeHandler(app), '/': native }, using(helmet(), express.json(), mark));
    const post = (path, body) => client.ask(`POST ${path}`, { 'content-type': 'application/json' }, body);
    expect(JSON.parse((await post('/app?q=1', '[1]')).body)).toEqual([['/app', '1', 'SAMEORIGIN'], [1], true]);
    expect((await post('/', '[2]')).body).toBe('[2]');
    expect(await post('/', '[')).toMatchObject({ status: 400, headers: { 'x-frame-options': 'SAMEORIGIN' } });
  });

  test('an Express application can be a middleware, and has all of its helpers', async () => {
    const app = express().use((_req, res, next) => next(void res.cookie('a', '1')));
    const { body, headers } = await (await start(hello, using(app))).ask('GET /');
    expect([body, headers['set-cookie']]).toEqual(['hello', ['a=1; Path=/']]);
  });

  test('a body that no middleware reads is left to the handler', async () => {
    const client = await start(async (req) => req.reply(200, await req.text()), using(express.json()));
    expect((await client.ask('POST /', { 'content-type': 'text/plain' }, 'text')).body).toBe('text');
  });

  test('an error is answered with its status, or is a crash, and the handler does not run', async () => {
    const error = (fields) => Object.assign(new Error('secret'), fields);
    const ways = {
      '/status': (next) => next(error({ status: 403 })),
      '/exposed': (next) => next(error({ statusCode: 429, expose: true, headers: { 'retry-after': 3 } })),
      '/plain': (next) => setImmediate(next, error()),
      '/rejected': () => Promise.reject(error()),
      '/thrown': failing(error({ status: 503 })),
    };
    const client = await start(
      hello,
      using((req, _res, next) => ways[req.url](next)),
    );
    expect(await client.ask('GET /status')).toMatchObject({ status: 403, body: 'Forbidden\n' });
    expect(await client.ask('GET /exposed')).toMatchObject({
      status: 429,
      body: 'secret\n',
      headers: { 'retry-after': '3' },
    });
    for (const path of ['/plain', '/rejected']) expect((await client.ask(`GET ${path}`)).status).toBe(500);
    expect((await client.ask('GET /thrown')).status).toBe(503);
    expect(takeLogs().map(({ err }) => err.message)).toEqual(['secret', 'secret', 'secret']);
  });

  test('a middleware that answers ends the chain, even if it calls next', async () => {
    let runs = 0;
    const refuse = (req, res, next) =>
      setImmediate(() => {
        if (req.url === '/json') res.status(401).json({ no: 1 });
        else res.redirect('/sign in');
        next();
      });
    const client = await start(() => void runs++, using(refuse));
    expect(await client.ask('GET /json')).toMatchObject({ status: 401, body: '{"no":1}' });
    expect(await client.ask('GET /')).toMatchObject({ status: 302, headers: { location: '/sign%20in' } });
    expect(runs).toBe(0);
  });

  test('the rest of the chain runs in the async context of next', async () => {
    const storage = new AsyncLocalStorage();
    const enter = (req, _res, next) => setImmediate(() => storage.run(req.url, next));
    const client = await start(
      async (req, self) => (await self.sleep(0)) ?? req.reply(200, storage.getStore()),
      using(enter, helmet()),
    );
    expect((await client.ask('GET /mine')).body).toBe('/mine');
  });

  test('a middleware that rewrites the body gets all of it, and sees the response finish', async () => {
    const finished = [];
    const double = (_req, res, next) => {
      const { write, end } = res;
      res.write = (data) => write.call(res, `${data}${data}`);
      res.end = (data = '') => {
        if (!res.headersSent) res.removeHeader('content-length');
        end.call(res, `${data}${data}`);
      };
      res.on('finish', () => finished.push(res.statusCode));
      next();
    };
    const stream = async (req) => {
      req.streamReply(201);
      await req.streamBody('a');
      req.streamTrailers({ 'x-sum': '1' });
    };
    const client = await start({ '/': hello, '/stream': stream }, using(double));
    expect((await client.ask('GET /')).body).toBe('hellohello');
    expect(await client.ask('GET /stream', { te: 'trailers' })).toMatchObject({
      body: 'aa',
      trailers: { 'x-sum': '1' },
    });
    await eventually(() => finished).toEqual([200, 201]);
  });

  test('a streamed reply keeps its backpressure, has no body for HEAD, and is cut by a crash', async () => {
    let writes = 0;
    const closed = gate();
    const long = async (req) => {
      req.streamReply(200);
      for (writes = 0; writes < 64; writes++) await req.streamBody(Buffer.alloc(req.qs ? 50_000 : 1 << 20));
      if (req.qs === 'crash') throw new Error('bug');
    };
    const watch = (req, res, next) => next(void (req.url === '/' && res.on('close', closed.open)));
    const client = await start({ '/': long, '/a': hello }, using(watch));
    expect((await client.ask('GET /?whole')).bytes.length).toBe(64 * 50_000);
    expect(await client.ask('HEAD /?whole')).toMatchObject({ status: 200, body: '' });
    expect((await client.ask('GET /?crash')).isCut).toBe(true);
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    const other = httpClient(client.server);
    for (let round = 0; round < 50; round++) await other.ask('GET /a');
    expect(writes).toBeLessThan(32);
    exchange.leave();
    await closed;
    expect(takeLogs()).toMatchObject([{ err: { message: 'bug' } }]);
  });
});

test('an error handler, and what is not a function, are refused', () => {
  expect(() => nodeMiddleware((_error, _req, _res, _next) => {})).toThrow('error handler');
  expect(() => nodeMiddleware({})).toThrow('nodeMiddleware takes');
});
