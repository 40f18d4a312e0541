import fc from 'fast-check';
import { expect, test } from 'vitest';
import { head, rawClient } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

const PATTERNS = [
  'GET /',
  '/files/*',
  'GET /users/:id',
  'GET /users/me',
  'PUT /users/:id',
  'GET /users/:id/posts/:post',
  '/café',
];

async function routed(patterns = PATTERNS) {
  const describe = (pattern) => (req) => req.reply(200, JSON.stringify([pattern, req.params]));
  return rawClient(await serve(Object.fromEntries(patterns.map((pattern) => [pattern, describe(pattern)]))));
}

const json = ({ body }) => JSON.parse(Buffer.from(body, 'latin1').toString());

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
])('%s goes to %s', async (request, pattern, params) => {
  expect(json(await (await routed()).ask(head(request)))).toEqual([pattern, params]);
});

test.each([
  ['GET /users', 404],
  ['GET /users//posts/1', 404],
  ['GET /constructor', 404],
  ['GET /users/%E9', 400],
  ['GET /users/%', 400],
  ['GET /users/a%00', 400],
  ['GET /files/..%2F..%2Fetc', 400],
  ['OPTIONS *', 204],
])('%s gets a %i', async (request, status) => {
  expect((await (await routed()).ask(head(request))).status).toBe(status);
});

test('RFC 9110 §15.5.6: another method gets a 405 that lists the allowed ones, and HEAD is served by GET', async () => {
  const client = await routed();
  expect(await client.ask(head('POST /users/me'))).toMatchObject({ status: 405, headers: { allow: 'GET, HEAD, PUT' } });
  client.send(head('HEAD /users/1'));
  expect((await client.head()).status).toBe(200);
});

test('any text survives the trip through a parameter', async () => {
  const client = await routed(['/a/:text']);
  const text = fc.string({ unit: 'grapheme', minLength: 1 }).filter((s) => s !== '.' && !s.includes('..'));
  await fc.assert(
    fc.asyncProperty(text, async (value) => {
      expect(json(await client.ask(head(`GET /a/${encodeURIComponent(value)}`)))[1]).toEqual({ text: value });
    }),
  );
});

test.each([
  [{ hello }, '"hello" is not of the form'],
  [{ 'get /a': hello }, '"get /a" is not of the form'],
  [{ '/a/*/b': hello }, 'not its whole last segment'],
  [{ '/:a/:a': hello }, '":a" twice'],
  [{ '/:a.json': hello }, 'not an identifier'],
  [{ '/a': undefined }, 'needs a function'],
  [{ 'GET /:a': hello, 'GET /:b': hello }, '"GET /:a" and "GET /:b" match the same requests'],
])('bad routes fail the start by name: %#', async (routes, message) => {
  await expect(serve(routes)).rejects.toThrow(message);
});

test('a mistyped option fails the start by name', async () => {
  await expect(serve(hello, { idleTimout: 1 })).rejects.toThrow('httpServer: unknown option "idleTimout"');
});
