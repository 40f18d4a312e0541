import { AsyncLocalStorage } from 'node:async_hooks';
import { containStrayErrors, sharedResource } from 'remuda';
import { around, HttpError, httpServer, route, scope } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { owningTurn } from '../../../../runtime/process/ownership.js';
import { onBothVersions } from '../../../support/client.js';
import { tempFile } from '../../../support/files.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, running, settled } from '../../../support/processes.js';
import { hello, LOOPBACK } from '../../../support/servers.js';

const HOLD = { holdReply: true };
const summary = ({ status, body }) => `${status} ${body.trim()}`;

onBothVersions(({ start, clientOf }) => {
  test("wrappers nest around the later middlewares, a scope's and the handler, and keep their async context", async () => {
    const [storage, steps] = [new AsyncLocalStorage(), []];
    onTestFinished(() => storage.disable());
    const wrap = (name) =>
      around(async (req, next) => {
        await storage.run(`${storage.getStore() ?? ''}${name}`, next);
        steps.push(`${name} ${req.respStatus}`);
      });
    const file = tempFile('a.txt', 'file');
    const handler = (req) => void steps.push(storage.getStore()) ?? void req.replyFile(file);
    const conditional = async (...args) => void wrap('b')(...args);
    const routes = [scope('/', { middlewares: [wrap('c')] }, [route('/', handler)])];
    const client = clientOf(
      await running(httpServer({ ...LOOPBACK, routes, middlewares: [wrap('a'), conditional, settled] })),
    );
    expect(summary(await client.ask('GET /'))).toBe('200 file');
    await eventually(() => steps.splice(steps.length < 4 ? 4 : 0)).toEqual(['abc', 'c 200', 'b 200', 'a 200']);
    await client.ask('GET /none');
    await eventually(() => steps).toEqual(['b 404', 'a 404']);
  });

  test.each([
    ['does not call next', () => {}, '204 ', 0],
    ['replies instead', (req) => req.reply(403, 'no'), '403 no', 0],
    ['catches the error', (req, next) => next().catch(() => req.reply(502, 'caught')), '502 caught', 0],
    ['lets the error through', (_req, next) => next(), '409 Conflict', 0],
    ['forgets to await next', (_req, next) => void next(), '409 Conflict', 0],
    ['calls next twice', (_req, next) => next().catch(next), '500 Internal Server Error', 1],
  ])('a wrapper that %s', async (_what, wrapper, expected, logs) => {
    const handler = () => settled().then(() => Promise.reject(new HttpError(409)));
    const client = await start(handler, { middlewares: [around(wrapper)] });
    expect([summary(await client.ask('GET /')), takeLogs().length]).toEqual([expected, logs]);
  });

  test('a held reply waits for its wrappers, which can add headers', async () => {
    const [replied, committed] = [gate(), gate()];
    const timing = around(
      (req, next) => next().then(() => req.setRespHeader('server-timing', `status-${req.respStatus}`)),
      HOLD,
    );
    const transaction = around((_req, next) => next().then(() => replied.open() ?? committed), HOLD);
    const handler = (req) => req.setRespCookie('a', '1') ?? req.replyJson(201, 7);
    const client = await start(handler, { middlewares: [timing, transaction] });
    let response = client.ask('GET /');
    await replied;
    expect(await Promise.race([response, settled()])).toBeUndefined();
    committed.open();
    response = await response;
    expect([summary(response), response.headers]).toMatchObject([
      '201 7',
      { 'server-timing': 'status-201', 'content-type': 'application/json' },
    ]);
    expect(response.headers['set-cookie'].length).toBe(1);
  });

  test.each([
    ['the commit fails', hello, () => JSON.parse('{'), '500 Internal Server Error'],
    [
      'the handler throws after its reply',
      (req) => hello(req) ?? JSON.parse('{'),
      () => {},
      '500 Internal Server Error',
    ],
    ['the wrapper replies', hello, (req) => req.reply(409, 'conflict'), '409 conflict'],
  ])('a held reply is never sent if %s', async (_what, handler, after, expected) => {
    const client = await start(handler, { middlewares: [around((req, next) => next().then(() => after(req)), HOLD)] });
    expect(summary(await client.ask('GET /'))).toBe(expected);
    takeLogs();
  });

  test('a streamed reply is not held', async () => {
    const read = gate();
    const handler = async (req) => req.streamReply(200) ?? (await req.streamBody('piece')) ?? read;
    const exchange = (await start(handler, { middlewares: [around((_req, next) => next(), HOLD)] })).open(
      'GET /',
      {},
      false,
    );
    exchange.out.end();
    expect(String(await exchange.read())).toBe('piece');
    read.open();
    await exchange.response();
  });

  test("inside a shared resource's use, the handler's stray errors are still the request's", async () => {
    onTestFinished(containStrayErrors());
    const db = await running(sharedResource({ open: () => ({}) }));
    const handler = (req) => req.reply(200, owningTurn().process.label);
    const client = await start(handler, { middlewares: [around((_req, next) => db.use(next))] });
    expect(summary(await client.ask('GET /'))).toBe('200 request');
  });
});
