import { requestKey } from 'remuda/server';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { gate } from '../../../support/processes.js';

onBothVersions(({ version, start }) => {
  /** What `read` gives for a request, or the error that the client gets. */
  async function seen(read, line = 'GET /', headers = {}) {
    const client = await start((req) => req.replyJson(200, [read(req)]));
    const { status, body } = await client.ask(line, headers);
    return status === 200 ? JSON.parse(body)[0] : `${status} ${body.trim()}`;
  }

  test('a request tells what the client sent', async () => {
    const taken = gate();
    const client = await start((req) => taken.open([req, req.local]));
    await client.ask('PUT /a%20b?x=1&x=%C3%A9+z', { host: 'Example.org:81', 'X-A': '1' });
    const [req, local] = await taken;
    expect(req).toMatchObject({
      method: 'PUT',
      version,
      scheme: 'http',
      host: 'example.org',
      port: 81,
      path: '/a%20b',
    });
    expect([req.header('X-a'), req.query.getAll('x'), req.route, req.tls]).toEqual([
      '1',
      ['1', 'é z'],
      '/*',
      undefined,
    ]);
    expect([local, req.peer.address]).toEqual([{ address: '127.0.0.1', port: client.server.port }, '127.0.0.1']);
  });

  test.each([
    ['a.org:81', {}, 'http://a.org:81/p%20q?x=1'],
    ['a.org:80', {}, 'http://a.org/p%20q?x=1'],
    ['a.org', { scheme: 'https' }, 'https://a.org/p%20q?x=1'],
    ['a.org:81', { scheme: 'wss', port: 443, qs: null }, 'wss://a.org/p%20q'],
    ['a.org', { scheme: null, fragment: 'a b' }, '//a.org/p%20q?x=1#a%20b'],
    ['a.org', { host: null }, '/p%20q?x=1'],
    ['a.org', { host: null, path: '//evil.org' }, '/.//evil.org?x=1'],
    ['[::1]:81', { path: null, qs: '' }, 'http://[::1]:81'],
    ['a.org', { host: '::1', path: 'é?#', qs: new URLSearchParams({ a: '& ' }) }, 'http://[::1]/%C3%A9%3F%23?a=%26+'],
  ])('uri() at %s with %o is %s', async (host, overrides, uri) => {
    expect(await seen((req) => req.uri(overrides), 'GET /p%20q?x=1', { host })).toBe(uri);
  });

  test('parseHeader parses, has defaults, and names a malformed header in a 400', async () => {
    const read = (req) => ['content-type', 'content-length', 'cookie', 'range'].map((name) => req.parseHeader(name));
    expect(await seen(read, 'GET /', { 'content-type': 'Text/Plain;Charset="UTF-8"' })).toEqual([
      { type: 'text/plain', params: { charset: 'utf-8' } },
      0,
      [],
      null,
    ]);
    expect(await seen(read, 'GET /', { range: 'bytes=2-1' })).toBe('400 The header "range" is malformed');
  });

  const query = z.object({
    page: z.coerce.number().int().default(1),
    tag: z.array(z.string()).default([]),
    q: z.string().optional(),
  });

  test.each([
    ['', { page: 1, tag: [] }],
    ['page=3&tag=a&q=caf%C3%A9+100%', { page: 3, tag: ['a'], q: 'café 100%' }],
    ['tag=a&&tag&__proto__=x&other=1', { page: 1, tag: ['a', ''] }],
    ['page=x', expect.stringMatching(/^400 The query is not valid: "page": /)],
    ['q=a&q=b', expect.stringMatching(/^400 The query is not valid: "q": .*array/)],
    ['q=caf%E9', '400 The field "q" is not UTF-8 text'],
  ])('matchQs of "%s"', async (qs, expected) => {
    expect(await seen((req) => req.matchQs(query), `GET /?${qs}`)).toEqual(expected);
  });

  test('a field is an array inside a union too', async () => {
    const schema = z.union([z.object({ v: z.array(z.string()) }), z.strictObject({ w: z.string() })]);
    expect(await seen((req) => req.matchQs(schema), 'GET /?v=1')).toEqual({ v: ['1'] });
  });

  test("another site's malformed cookies do not hide ours", async () => {
    const cookie =
      'json={"a": 1, "b}; bare; =; id=a%20%C3%A9; id=older; q="x y"; pct=100%; raw=caf\xc3\xa9; __proto__=p';
    const cookies = {
      json: '{"a": 1, "b}',
      '': 'bare',
      id: 'a é',
      q: 'x y',
      pct: '100%',
      raw: 'café',
      ['__proto__']: 'p',
    };
    expect(Object.entries(await seen((req) => req.cookies, 'GET /', { cookie })).sort()).toEqual(
      Object.entries(cookies).sort(),
    );
    const schema = z.object({ id: z.string(), lang: z.string().default('en') });
    expect(await seen((req) => req.matchCookies(schema), 'GET /', { cookie })).toEqual({ id: 'a é', lang: 'en' });
    expect(await seen((req) => req.matchCookies(schema))).toMatch(/^400 A cookie is not valid: "id": /);
  });

  test.each([
    ['accept', undefined, 'text/html'],
    ['accept', 'application/json; charset=UTF-8', 'application/json'],
    ['accept', 'text/*;q=0.5, */*;q=0.6', 'application/json'],
    ['accept', 'image/png', null],
  ])('negotiate by %s: %s', async (name, value, choice) => {
    const read = (req) => req.negotiate(name, ['text/html', 'application/json']);
    expect(await seen(read, 'GET /', value && { [name]: value })).toBe(choice);
  });

  test('a value that a middleware sets is there for its own request alone', async () => {
    const [user, notes] = [requestKey('user'), requestKey('notes', () => [])];
    const signIn = (req) => {
      req.get(notes).push('seen');
      if (req.qs) req.set(user, req.qs);
    };
    const client = await start((req) => req.replyJson(200, [req.get(user), req.get(notes)]), { middlewares: [signIn] });
    expect([await client.json('GET /?a'), await client.json('GET /?b')]).toEqual([
      ['a', ['seen']],
      ['b', ['seen']],
    ]);
    expect((await client.ask('GET /')).status).toBe(500);
    expect(takeLogs()).toMatchObject([{ err: { code: 'NO_VALUE', message: expect.stringContaining('"user"') } }]);
  });

  test.each([
    [(req) => req.parseHeader('x-mine'), 'does not know "x-mine"'],
    [(req) => req.matchQs({ a: z.string() }), 'takes a schema'],
    [(req) => req.uri({ host: 'a/b' }), 'option "host"'],
    [(req) => req.setOptions({ idle: 1 }), 'unknown option "idle"'],
  ])('misuse is a crash that says what to do: %#', async (read, message) => {
    expect(await seen(read)).toMatch(/^500 /);
    expect(takeLogs()[0].err.message).toContain(message);
  });
});
