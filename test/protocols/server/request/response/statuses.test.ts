// What RFC 9110 requires of a response with each status, and what it forbids.
import { HttpError, rest, websocket } from 'remuda/server';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../../support/client.js';
import { ask, rawClient } from '../../../../support/raw-client.js';
import { serve } from '../../../../support/servers.js';

onBothVersions(({ start }) => {
  const WAYS = {
    whole: (req, status) => req.reply(status, { 'content-length': 5 }, 'hello'),
    streamed: (req, status) => req.streamReply(status) ?? req.streamBody('hello'),
  };

  test.each([204, 205, 304].flatMap((status) => Object.keys(WAYS).map((way) => [status, way])))(
    '§15.3.5, §15.3.6, §15.4.5: a %i has no content, even if it is %s with some',
    async (status, way) => {
      const client = await start((req) => (req.path === '/' ? WAYS[way](req, status) : req.reply(200, 'next')));
      const { body, headers, isCut } = await client.ask('GET /');
      const length = { 204: undefined, 205: '0', 304: way === 'whole' ? '5' : undefined }[status];
      expect([body, headers['content-length'], isCut]).toEqual(['', length, false]);
      expect((await client.ask('GET /next')).body).toBe('next');
    },
  );

  const failing =
    (...args) =>
    () =>
      Promise.reject(new HttpError(...args));

  test.each([
    ['www-authenticate', 'Bearer', failing(401)],
    ['www-authenticate', 'Basic', failing(401, 'No', { headers: { 'WWW-Authenticate': 'Basic' } })],
    ['www-authenticate', 'Bearer', rest({ isAuthorized: false })],
    ['proxy-authenticate', 'Bearer', failing(407)],
    ['allow', '', failing(405)],
  ])('§15.5: an error has the header %s that it requires, here %j', async (name, value, handler) => {
    expect((await (await start(handler)).ask('GET /')).headers[name]).toBe(value);
  });
});

test('§7.8: a response with upgrade names it in connection, beside close or keep-alive', async () => {
  const server = await serve(websocket({}));
  const responses = [
    await ask(server, 'GET /'),
    await ask(server, 'GET /', 'connection: close'),
    await (await rawClient(server)).ask('GET / HTTP/1.0\r\nconnection: keep-alive\r\n\r\n'),
  ];
  expect(responses.map(({ status, headers }) => `${status} ${headers.connection}`)).toEqual([
    '426 upgrade',
    '426 upgrade, close',
    '426 upgrade, keep-alive',
  ]);
});
