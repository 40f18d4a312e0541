import { createServer } from 'node:http';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import fastify from 'fastify';
import helmet from 'helmet';
import Koa from 'koa';
import { route, scope } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { ask } from '../../../support/raw-client.js';
import { hello, listen, serve } from '../../../support/servers.js';

/** A function whose source is exactly this text, which no compiler or formatter has touched. */
const written = (source) => new Function(`return ${source}`)();
const server = (options) => serve({}, options);

test.each([
  ['helmet', helmet()],
  ['express-session', session({ secret: 's', resave: false, saveUninitialized: false })],
  ['express-rate-limit', rateLimit()],
  ['a router', express.Router()],
  ['an arrow', written('(req, res, next) => { if (req.user) next(); }')],
])('%s is refused wherever one of ours is expected', async (_name, given) => {
  await expect(server({ middlewares: [given] })).rejects.toThrow(/middlewares\.0.*nodeMiddleware\(\)/);
  expect(() => scope('/a', { middlewares: [given] }, [])).toThrow('nodeMiddleware()');
  await expect(server({ onRequest: given })).rejects.toThrow('nodeMiddleware()');
  expect(() => route('/', given)).toThrow('nodeMiddleware()');
  await expect(listen(given)).rejects.toThrow('nodeHttp()');
});

test.each([
  ['Express', () => express()],
  ['Koa', () => new Koa()],
  ["Koa's callback", () => new Koa().callback()],
  ['Fastify', () => fastify()],
  ["Fastify's routing", () => fastify().routing],
  ['a server', () => createServer()],
])('%s is refused wherever one of ours is expected', async (_name, make) => {
  await expect(server({ middlewares: [make()] })).rejects.toThrow('nodeHandler()');
  await expect(server({ onRequest: make() })).rejects.toThrow('nodeHandler()');
  expect(() => route('/', make())).toThrow('nodeHandler()');
  await expect(listen(make())).rejects.toThrow('nodeHttp()');
});

test.each(["(req, res) => res.end('a')", 'function(e,t){t.writeHead(200),t.end()}'])(
  'the handler %s is refused',
  (source) => {
    expect(() => route('/', written(source))).toThrow('nodeHandler()');
  },
);

test.each([
  '(req, env, self) => self.sleep(1)',
  '(req, res, next) => { req.reply(403); /* next() */ }',
  "(req, res, next) => req.reply(200, 'next()')",
  '(req, res, next) => { res.iterator.next(); }',
  "(req, res, next) => { if (typeof next === 'function') next(); }",
  '(req, res, next) => steps.forEach((next) => next())',
  '(req, res, next) => { for (const { next, name } of steps) next(); }',
  '(req, res, next) => { { const next = () => {}; next(); } }',
  '(req, res, next) => use({ next() { return 1; } })',
  '(req, res) => fetch(url).then(res => res.json())',
  '(e,t)=>t.send(1)',
  '(e,t,n)=>new Promise(n=>n())',
  'async(e,t)=>{{let n=1,t=await fetch(u);t.json()}}',
])('%s works as one of ours, and is accepted', async (source) => {
  const given = written(source);
  expect((await server({ middlewares: [given], onRequest: given, routes: [route('/', given)] })).port).toBeGreaterThan(
    0,
  );
});

test('an env may have any methods, and the options of a protocol may be a function', async () => {
  expect((await server({ middlewares: [written('(req, env) => env.send(1)')] })).port).toBeGreaterThan(0);
  expect((await listen(written('(socket, self, next) => next()'))).port).toBeGreaterThan(0);
});

test.each([
  ['delegating', express.json()],
  ['bound', helmet().bind(undefined)],
  ['minified', written('async(e,t,n)=>{[n];n()}')],
])("a %s middleware is named by its first request's failure", async (_name, given) => {
  expect((await ask(await serve(hello, { middlewares: [given] }), 'GET /')).status).toBe(500);
  expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('nodeMiddleware()') }]);
});

test('another TypeError is reported as it is', async () => {
  await ask(await serve(written('(req, self) => { const client = {}; client.send(); }')), 'GET /');
  expect(takeLogs()).toMatchObject([{ err: { message: 'client.send is not a function' } }]);
});
