// Code that was written for Express, together with the server's own middlewares and stream handlers.
import express from 'express';
import session from 'express-session';
import {
  around,
  cors,
  HttpError,
  httpServer,
  nodeHandler,
  nodeMiddleware,
  nodeRequest,
  problemDetails,
  requestId,
} from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { gate } from '../../../support/processes.js';
import { LOOPBACK } from '../../../support/servers.js';

const sessions = () => session({ secret: 'x', resave: false, saveUninitialized: false });
const transaction = around(
  async (req, next) => {
    await next();
    if (req.query.has('fail')) throw new HttpError(409);
  },
  { holdReply: true },
);

onBothVersions(({ start }) => {
  test.each([
    ['a session outside it', [nodeMiddleware(sessions())], [], (res) => res.json('whole')],
    ['a session inside it', [], [sessions()], (res) => res.json('whole')],
    ['several writes', [], [], (res) => res.write('"who', () => res.end('le"'))],
  ])("an application's reply is held, with %s", async (_what, outer, inner, answer) => {
    const app = express().use(
      ...inner,
      (req, res) => Object.assign(req.session ?? {}, { visits: 1 }) && answer(res.status(201)),
    );
    const client = await start(nodeHandler(app), { middlewares: [...outer, transaction] });
    expect([await client.ask('GET /'), await client.ask('GET /?fail')]).toMatchObject([
      { status: 201, body: '"whole"' },
      { status: 409 },
    ]);
  });

  test.each([
    ['an event stream', { 'content-type': 'text/event-stream' }, 10],
    ['a reply of over 8 MiB', {}, 5 << 20],
  ])('%s is streamed although a wrapper would hold it', async (_what, headers, size) => {
    const begun = gate();
    function answer(_req, res) {
      res.writeHead(200, headers).write('a'.repeat(size), () => res.write('b'.repeat(size)));
      begun.then(() => res.end('c'));
    }
    const exchange = (await start(nodeHandler(answer), { middlewares: [transaction] })).open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    const response = exchange.response();
    setImmediate(begun.open);
    const { body } = await response;
    expect(body === `${'a'.repeat(size)}${'b'.repeat(size)}c`).toBe(true);
  });

  test('a held reply that is dropped takes its cookies with it', async () => {
    const before = (req) => req.setRespCookie('before', '1');
    const client = await start((req) => req.setRespCookie('paid', '1') ?? req.reply(200), {
      middlewares: [before, transaction],
    });
    const namesOf = async (line) =>
      (await client.ask(line)).headers['set-cookie'].map((cookie) => cookie.split('=')[0]);
    expect([await namesOf('GET /'), await namesOf('GET /?fail')]).toEqual([['before', 'paid'], ['before']]);
  });

  test('an error is a problem document when a session is saved too', async () => {
    const handler = (req) =>
      Object.assign(req.get(nodeRequest).session, { visits: 1 }) && Promise.reject(new HttpError(400, 'No'));
    const client = await start(handler, {
      middlewares: [nodeMiddleware(sessions())],
      streamHandlers: [problemDetails()],
    });
    const { headers, body } = await client.ask('GET /');
    expect([JSON.parse(body).detail, headers['set-cookie'].length]).toEqual(['No', 1]);
  });
});

test.each([
  [requestId, 'call requestId('],
  [problemDetails(), 'list it in streamHandlers'],
  [new Function('return function corsMiddleware(req, res, next) { next(); }')(), 'the cors() of remuda/server'],
  [
    new Function(
      'return function (req, res, next) {\nvar first = next;\nnext = function () { first(); };\nnext(); }',
    )(),
    'nodeMiddleware()',
  ],
])('what is listed as a middleware by mistake is named at the start: %#', async (mistake, advice) => {
  await expect(httpServer({ ...LOOPBACK, routes: [], middlewares: [mistake] }).start()).rejects.toThrow(advice);
});

test('a built-in middleware needs no adapter', () => {
  expect(() => nodeMiddleware(cors({ origins: '*' }))).toThrow('without nodeMiddleware()');
});
