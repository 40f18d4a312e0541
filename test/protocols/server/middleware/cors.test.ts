import { cors, HttpError, httpServer, route, router, scope } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { running } from '../../../support/processes.js';
import { hello, LOOPBACK } from '../../../support/servers.js';

const APP = 'https://app.example';
const FROM_APP = { origin: APP };
const asking = (method, origin = APP) => ({ origin, 'access-control-request-method': method });
const corsOf = ({ headers }) =>
  Object.fromEntries(
    Object.entries(headers).flatMap(([name, value]) =>
      name.startsWith('access-control-') ? [[name.slice(15), value]] : [],
    ),
  );
const signIn = (req) => (req.header('authorization') ? undefined : Promise.reject(new HttpError(401)));

onBothVersions(({ start, clientOf }) => {
  test('a preflight is answered before any other middleware, whatever the order', async () => {
    const policy = cors({ origins: [APP], credentials: true, exposeHeaders: ['etag'] });
    const client = await start({ 'PUT /a': hello }, { middlewares: [signIn, router, policy] });
    const response = await client.ask('OPTIONS /a', {
      ...asking('PUT'),
      'access-control-request-headers': 'authorization,x-a',
    });
    expect([response.status, corsOf(response), response.headers.vary]).toEqual([
      204,
      {
        'allow-origin': APP,
        'allow-credentials': 'true',
        'allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
        'allow-headers': 'authorization,x-a',
        'max-age': '600',
      },
      'origin, access-control-request-method, access-control-request-headers',
    ]);
    expect(corsOf(await client.ask('PUT /a', FROM_APP))).toEqual({
      'allow-origin': APP,
      'allow-credentials': 'true',
      'expose-headers': 'etag',
    });
    expect((await client.ask('OPTIONS /a', FROM_APP)).status).toBe(401);
  });

  test('every kind of response has the headers', async () => {
    const handlers = {
      'GET /ok': (req) => req.reply(200, { vary: 'cookie' }, 'ok'),
      '/streamed': (req) => req.streamReply(200),
      '/silent': () => {},
      '/throws': () => JSON.parse('{'),
      '/killed': (_req, self) => self.pid.kill(),
      '/hook': hello,
    };
    const onResponse = (_response, req) => void (req.path === '/hook' && JSON.parse('{'));
    const { server } = await start(handlers, { middlewares: [cors({ origins: [APP] })], maxBodySize: 1, onResponse });
    const lines = [
      'GET /ok',
      'GET /streamed',
      'GET /silent',
      'GET /none',
      'PUT /ok',
      'GET /%ff',
      'GET /throws',
      'GET /killed',
      'GET /hook',
    ];
    const responses = await Promise.all([
      ...lines.map((line) => clientOf(server).ask(line, FROM_APP)),
      clientOf(server).ask('PUT /silent', FROM_APP, 'large'),
    ]);
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 204, 404, 405, 400, 500, 500, 500, 413]);
    expect(responses.map(corsOf)).toEqual(Array(10).fill({ 'allow-origin': APP }));
    expect(responses[0].headers.vary).toBe('cookie, origin');
    takeLogs();
  });

  test('only the listed origins and their subdomains are allowed, and every response varies by origin', async () => {
    const client = await start(hello, { middlewares: [cors({ origins: [APP, 'https://*.shop.example'] })] });
    const origins = [
      APP,
      'https://a.b.shop.example',
      'https://shop.example',
      'https://evilshop.example',
      'https://a.shop.example.evil.example',
      'https://evil.example/.shop.example',
      'http://a.shop.example',
      `${APP}:8443`,
      'null',
      undefined,
    ];
    for (const [index, origin] of origins.entries()) {
      for (const response of [
        await client.ask('GET /', origin && { origin }),
        ...(origin ? [await client.ask('OPTIONS /', asking('PUT', origin))] : []),
      ])
        expect([corsOf(response)['allow-origin'], response.headers.vary.split(',')[0]]).toEqual([
          index < 2 ? origin : undefined,
          'origin',
        ]);
    }
  });

  test('a wildcard gives the same response to all, and a function must return true', async () => {
    const open = await (await start(hello, { middlewares: [cors({ origins: '*' })] })).ask('GET /');
    expect([corsOf(open), open.headers.vary]).toEqual([{ 'allow-origin': '*' }, undefined]);
    const verdicts = { '/yes': true, '/truthy': 'yes', '/async': Promise.resolve(false) };
    const client = await start(hello, {
      middlewares: [cors({ origins: (_origin, req) => verdicts[req.path], credentials: true })],
    });
    const allowed = async (path, origin = APP) => corsOf(await client.ask(`GET ${path}`, { origin }))['allow-origin'];
    expect([
      await allowed('/yes'),
      await allowed('/yes', 'null'),
      await allowed('/truthy'),
      await allowed('/async'),
    ]).toEqual([APP, undefined, undefined, undefined]);
    expect(takeLogs()).toMatchObject([{ text: expect.stringContaining('cannot be async') }]);
  });

  test("the innermost scope's policy decides, for its preflights and its 404s too", async () => {
    const only = (name) => ({ middlewares: [signIn, cors({ origins: [`https://${name}.example`] })] });
    const routes = [
      scope('/api/:version', only('api'), [
        route('PUT /a', hello),
        scope('/admin', only('admin'), [route('GET /', hello)]),
      ]),
      route('GET /api/v1/outside', hello),
      scope('//other.example', only('host'), [route('GET /a', hello)]),
    ];
    const client = clientOf(
      await running(httpServer({ ...LOOPBACK, routes, middlewares: [cors({ origins: ['https://server.example'] })] })),
    );
    async function allowed(line, headersOf = (origin) => ({ origin })) {
      const found = [];
      for (const name of ['server', 'api', 'admin', 'host']) {
        const response = await client.ask(line, headersOf(`https://${name}.example`));
        if (corsOf(response)['allow-origin']) found.push(`${name} ${response.status}`);
      }
      return found.join();
    }
    expect(await allowed('OPTIONS /api/v1/a', (origin) => asking('PUT', origin))).toBe('api 204');
    expect(await allowed('OPTIONS /api/v1/none', (origin) => asking('PUT', origin))).toBe('api 204');
    expect(await allowed('GET /none', (origin) => ({ origin, host: 'other.example' }))).toBe('host 404');
    const lines = [
      'PUT /api/v1/a',
      'GET /api/v1/a',
      'GET /api/v1/none',
      'GET /api/v1/admin',
      'GET /api/v1/admin/none',
      'GET /api/v1/outside',
      'GET /none',
    ];
    const results = [];
    for (const line of lines) results.push(await allowed(line));
    expect(results).toEqual(['api 401', 'api 405', 'api 404', 'admin 401', 'admin 404', 'server 200', 'server 404']);
  });
});

test.each([
  [{ origins: '*', credentials: true }, 'wildcard'],
  [{ origins: [APP, '*'], credentials: true }, 'wildcard'],
  [{ origins: ['null'], credentials: true }, 'any page'],
  [{ origins: [APP], credentials: true, allowHeaders: ['*'] }, 'allowHeaders'],
  [{ origins: [`${APP}/`] }, 'is not an origin'],
  [{ origins: ['app.example'] }, 'is not an origin'],
  [{ origins: [`${APP}:443`] }, 'leaves the port out'],
  [{ origins: ['https://*.com'] }, 'top-level domain'],
  [{ origins: APP }, 'a list of origins'],
  [{ origin: [APP] }, 'unknown option "origin"'],
  [{ origins: [APP], methods: ['GET, PUT'] }, 'one name in each entry'],
])('%j is refused at the start', (options, text) => {
  expect(() => cors(options)).toThrow(text);
});

test('two policies for one server are refused', async () => {
  const middlewares = [cors({ origins: '*' }), cors({ origins: [APP] })];
  await expect(httpServer({ ...LOOPBACK, routes: [], middlewares }).start()).rejects.toThrow('takes one cors()');
});
