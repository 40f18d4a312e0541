import fc from 'fast-check';
import { httpServer, route, scope } from 'remuda/server';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothVersions } from '../../../support/client.js';
import { running } from '../../../support/processes.js';
import { hello, LOOPBACK, serve } from '../../../support/servers.js';

const PATTERNS = [
  'GET /',
  '/files/*',
  'GET /users/:id',
  'GET /users/me',
  'PUT /users/:id',
  'GET /users/:id/posts/:post',
  '/café',
  '/hats[/page/:number[/:size]]',
  '/docs/:lang?/index',
  'GET //[www.]example.org/',
  '//:tenant.example.org/home',
  '//*.example.net/*',
];

const described = (pattern, constraints = {}) =>
  route(pattern, constraints, (req) => req.replyJson(200, [req.route, req.params]));

onBothVersions(({ clientOf }) => {
  const routed = async (routes = PATTERNS.map((pattern) => described(pattern))) =>
    clientOf(await running(httpServer({ ...LOOPBACK, routes })));

  test.each([
    ['GET /?q', 'GET /', {}],
    ['GET /users/me', 'GET /users/me', {}],
    ['PUT /users/me', 'PUT /users/:id', { id: 'me' }],
    ['GET /users/Jos%C3%A9%2F1+2/', 'GET /users/:id', { id: 'José/1+2' }],
    ['GET /users/me/posts/2', 'GET /users/:id/posts/:post', { id: 'me', post: '2' }],
    ['DELETE /files/a/b%20c', '/files/*', { '*': 'a/b c' }],
    ['GET /files', '/files/*', { '*': '' }],
    ['GET /files/../users/./%2e%2e/users/1', 'GET /users/:id', { id: '1' }],
    ['GET /caf%C3%A9', '/café', {}],
    ['GET /hats', PATTERNS[7], {}],
    ['GET /hats/page/2', PATTERNS[7], { number: '2' }],
    ['GET /hats/page/2/10', PATTERNS[7], { number: '2', size: '10' }],
    ['GET /docs/index', PATTERNS[8], {}],
    ['GET /docs/fr/index', PATTERNS[8], { lang: 'fr' }],
  ])('%s goes to %s', async (request, pattern, params) => {
    expect(await (await routed()).json(request)).toEqual([pattern, params]);
  });

  test.each([
    ['Example.org.:81', '/', PATTERNS[9], {}],
    ['www.example.org', '/', PATTERNS[9], {}],
    ['www.example.org', '/home', PATTERNS[10], { tenant: 'www' }],
    ['a.example.org', '/', 'GET /', {}],
    ['a.b.example.net', '/users/me', PATTERNS[11], { '*host': 'a.b', '*': 'users/me' }],
  ])('%s%s goes to %s', async (host, path, pattern, params) => {
    expect(await (await routed()).json(`GET ${path}`, { host })).toEqual([pattern, params]);
  });

  test.each([
    ['GET /users', 404],
    ['GET /users//posts/1', 404],
    ['GET /constructor', 404],
    ['GET /hats/page', 404],
    ['GET /home', 404],
    ['GET /users/%E9', 400],
    ['GET /users/%', 400],
    ['GET /users/a%00', 400],
    ['GET /files/..%2F..%2Fetc', 400],
    ['OPTIONS *', 204],
    ['HEAD /users/1', 200],
  ])('%s gets a %i', async (request, status) => {
    expect((await (await routed()).ask(request)).status).toBe(status);
  });

  test('RFC 9110 §15.5.6: another method gets a 405 that lists the allowed ones', async () => {
    expect(await (await routed()).ask('POST /users/me')).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD, PUT' },
    });
  });

  test('constraints convert and give defaults, and a request that fails one falls through', async () => {
    const number = z.coerce.number().int();
    const client = await routed([
      described('GET /a/:slug'),
      described('GET /a/:id', { id: number }),
      described('GET /a/:flag', { flag: z.stringbool() }),
      described('PUT /b/:id', { id: number }),
      described('/list/:page?', { page: number.default(1) }),
    ]);
    const params = async (path) => (await client.json(`GET ${path}`))[1];
    expect([await params('/a/7'), await params('/a/yes'), await params('/a/x')]).toEqual([
      { id: 7 },
      { flag: true },
      { slug: 'x' },
    ]);
    expect([await params('/list'), await params('/list/3')]).toEqual([{ page: 1 }, { page: 3 }]);
    const statuses = ['PUT /b/x', 'GET /b/x', 'GET /b/1'].map(async (line) => (await client.ask(line)).status);
    expect(await Promise.all(statuses)).toEqual([404, 404, 405]);
  });

  test('scopes nest, each with its own parameters, constraints and middlewares', async () => {
    const mark = (name) => (req) => req.setRespHeader('x-via', `${req.respHeader('x-via') ?? ''}${name}`);
    const guard = (req) => (req.qs === 'stop' ? 'halt' : undefined);
    const client = await routed([
      described('/other'),
      scope('/v1/', { middlewares: [mark('a')] }, [
        described('GET /'),
        scope('/users/:user', { constraints: { user: z.coerce.number() }, middlewares: [mark('b'), guard] }, () => [
          described('GET /posts/:id'),
        ]),
      ]),
    ]);
    expect(await client.json('GET /v1')).toEqual(['GET /v1', {}]);
    expect(await client.ask('GET /v1/users/7/posts/x')).toMatchObject({
      body: '["GET /v1/users/:user/posts/:id",{"user":7,"id":"x"}]',
      headers: { 'x-via': 'ab' },
    });
    expect((await client.ask('GET /v1/users/7/posts/x?stop')).status).toBe(204);
    expect((await client.ask('GET /other')).headers['x-via']).toBeUndefined();
  });

  test("new routes serve an open connection's next request, and bad ones change nothing", async () => {
    const client = await routed([described('/old')]);
    await client.ask('GET /old');
    const [connection] = client.server.connections();
    await client.server.setProtocolOptions({ routes: [described('/new')] });
    await expect(async () => client.server.setProtocolOptions({ routes: [described('bad')] })).rejects.toThrow('bad');
    expect([(await client.ask('GET /old')).status, (await client.ask('GET /new')).status]).toEqual([404, 200]);
    expect(client.server.connections()).toEqual([connection]);
  });

  test('any text survives the trip through a parameter', async () => {
    const client = await routed([described('/a/:text')]);
    const text = fc.string({ unit: 'grapheme', minLength: 1 }).filter((s) => s !== '.' && !s.includes('..'));
    await fc.assert(
      fc.asyncProperty(text, async (value) => {
        expect((await client.json(`GET /a/${encodeURIComponent(value)}`))[1]).toEqual({ text: value });
      }),
    );
  });

  test('of 5,000 routes, only the one that has the shape of the request is looked at', async () => {
    let looks = 0;
    const id = z.string().refine(() => ++looks);
    const client = await routed(Array.from({ length: 5000 }, (_, n) => described(`/r${n}/:id`, { id })));
    expect([(await client.json('GET /r4999/x'))[0], looks]).toEqual(['/r4999/:id', 1]);
  });
});

test.each([
  [[described('hello')], '"hello" is not of the form'],
  [[described('get /a')], '"get /a" is not of the form'],
  [[described('/a/*/b')], 'not its whole last segment'],
  [[described('//a.*.org/')], 'not its whole first label'],
  [[described('//a.org:80/')], 'has no port'],
  [[described('/:a/:a')], '":a" twice'],
  [[described('/:a.json')], 'not an identifier'],
  [[described('/a[/b')], 'not closed'],
  [[described('/a?b=1')], 'no query'],
  [[described('/:a', { b: z.string() })], '"b", which is none of its parameters'],
  [[described('/:a', { a: Number })], 'needs a schema'],
  [[route('/a', undefined)], 'needs a function'],
  [[described('GET /:a'), described('GET /:b')], '"GET /:a" and "GET /:b" match the same requests'],
  [[described('/a'), described('/a[/b]')], 'match the same requests'],
])('bad routes fail the start by name: %#', async (routes, message) => {
  await expect(httpServer({ ...LOOPBACK, routes }).start()).rejects.toThrow(message);
});

test('a mistyped option fails the start by name', async () => {
  await expect(serve(hello, { idleTimout: 1 })).rejects.toThrow('httpServer: unknown option "idleTimout"');
});
