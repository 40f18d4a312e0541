import { HttpError, router } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { hello } from '../../../support/servers.js';

onBothVersions(({ start }) => {
  test('the hook and the middlewares run in order around the router, until one replies, halts or throws', async () => {
    const log = [];
    const before = async (req, env) => {
      log.push(`before ${req.params.id}`);
      if (req.path === '/private') req.reply(401);
      if (req.path === '/special') env.handler = hello;
      if (req.path === '/error') throw new HttpError(403);
      if (req.path === '/halt') return 'halt';
    };
    const after = (req) => void log.push(`after ${req.params.id}`);
    const onRequest = (req) => (req.path === '/hook' ? req.reply(202) : void log.push('hook'));
    const client = await start({ '/items/:id': hello }, { onRequest, middlewares: [before, router, after] });
    const trace = async (path) => [(await client.ask(`GET ${path}`)).status, log.splice(0).join()];
    expect(await trace('/items/7')).toEqual([200, 'hook,before undefined,after 7']);
    expect(await trace('/special')).toEqual([200, 'hook,before undefined,after undefined']);
    expect(await trace('/hook')).toEqual([202, '']);
    for (const [path, status] of Object.entries({ '/private': 401, '/error': 403, '/halt': 204, '/missing': 404 })) {
      expect(await trace(path)).toEqual([status, 'hook,before undefined']);
    }
  });

  test("each request's environment is a copy of the server's, which can change live", async () => {
    const count = (req, env) => req.reply(200, String(++env.count));
    const client = await start(hello, { env: { count: 0 }, middlewares: [count] });
    expect([await client.json('GET /'), await client.json('GET /')]).toEqual([1, 1]);
    await client.server.setProtocolOptions({ env: { count: 10 } });
    expect(await client.json('GET /')).toBe(11);
  });

  test("onResponse can replace the server's own pages, and add to any response", async () => {
    const onResponse = ({ status, isDefault, body }, req) => {
      const headers = { 'X-Streamed': String(body === undefined), 'x-secret': undefined };
      return isDefault
        ? { headers: { 'Content-Type': 'text/html' }, body: `<h1>${status} ${req.method}` }
        : { headers };
    };
    const routes = {
      '/own': (req) => req.reply(404, { 'x-secret': 1 }, 'mine'),
      '/killed': (_, self) => self.pid.kill(),
      '/stream': (req) => req.streamReply(200),
      '/silent': () => {},
    };
    const client = await start(routes, { onResponse });
    const page = { headers: { 'content-type': 'text/html' } };
    expect(await client.ask('GET /missing')).toMatchObject({ ...page, status: 404, body: '<h1>404 GET' });
    expect(await client.ask('GET /killed')).toMatchObject({ ...page, status: 500, body: '<h1>500 GET' });
    const own = await client.ask('GET /own');
    expect([own.body, own.headers['x-secret'], own.headers['x-streamed']]).toEqual(['mine', undefined, 'false']);
    expect((await client.ask('GET /stream')).headers['x-streamed']).toBe('true');
    expect(await client.ask('GET /silent')).toMatchObject({ status: 204, headers: { 'x-streamed': 'false' } });
  });

  test.each([
    [() => undefined.field, 'undefined'],
    [async () => {}, 'cannot be async'],
    [() => ({ body: 'x' }), 'cannot replace a body that is streamed'],
    [() => ({ stats: 1 }), 'unknown option "stats"'],
  ])('an onResponse that is at fault costs its request a 500: %#', async (onResponse, message) => {
    const client = await start((req) => req.streamReply(200), { onResponse });
    expect([(await client.ask('GET /')).status, takeLogs()[0].err.message]).toEqual([
      500,
      expect.stringContaining(message),
    ]);
  });
});
