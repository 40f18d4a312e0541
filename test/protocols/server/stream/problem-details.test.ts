import { compress, HttpError, problemDetails, requestId, ValidationError } from 'remuda/server';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { httpClient } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { rawClient } from '../../../support/raw-client.js';
import { serve } from '../../../support/servers.js';

const fail = (error) => () => {
  throw error;
};
const ROUTES = {
  'GET /query': (req) => req.matchQs(z.object({ q: z.string('Needed') })),
  'POST /body': (req) => req.json(z.object({ q: z.array(z.string('Not text')) })),
  'GET /odd': fail(new ValidationError('It', [{ path: ['a/b~', '__proto__', 'é \ud800'], message: 'No' }])),
  'GET /locked': fail(new HttpError(401, 'Sign in', { headers: { 'www-authenticate': 'Basic' } })),
  'GET /crash': fail(new Error('secret')),
  'GET /own': (req) => req.reply(400, 'my own'),
};
const start = (options) => serve(ROUTES, { streamHandlers: [compress(), problemDetails()], ...options });

test.each(['HTTP/1.1', 'HTTP/2'])('RFC 9457: every error of the server is a problem, over %s', async (version) => {
  const client = httpClient(await start(), version);
  const type = 'about:blank';
  expect(await client.json('POST /body', { 'content-type': 'application/json' }, '{"q":[1]}')).toEqual({
    type,
    title: 'Bad Request',
    status: 400,
    detail: 'The body is not valid: "q.0": Not text',
    errors: [{ field: 'q.0', pointer: '#/q/0', detail: 'Not text' }],
  });
  expect((await client.json('GET /query')).errors).toEqual([{ field: 'q', pointer: '#/q', detail: 'Needed' }]);
  expect((await client.json('GET /odd')).errors[0].pointer).toBe('#/a~1b~0/__proto__/%C3%A9%20%EF%BF%BD');
  expect(await client.json('GET /none')).toEqual({ type, title: 'Not Found', status: 404 });
  expect(await client.json('GET /crash')).toEqual({ type, title: 'Internal Server Error', status: 500 });
  expect(takeLogs().map(({ err }) => err.message)).toEqual(['secret']);
  const { headers } = await client.ask('GET /locked');
  expect(headers).toMatchObject({ 'content-type': 'application/problem+json', 'www-authenticate': 'Basic' });
  expect((await client.ask('GET /own')).body).toBe('my own');
});

test('a request that is refused before it has a stream gets a problem', async () => {
  const client = await rawClient(await start());
  client.send('GET / HTTP/1.1\r\nno colon\r\n\r\n');
  expect(await client.readToEnd()).toMatch(/^HTTP\/1.1 400 .*application\/problem\+json.*"status":400/s);
});

test("a problem has the request's id, and a page from onResponse is left alone", async () => {
  const onResponse = ({ status }) => status === 404 && { headers: { 'content-type': 'text/html' }, body: '<p>Gone' };
  const client = httpClient(await start({ middlewares: [requestId()], onResponse }));
  const { headers, body } = await client.ask('GET /locked');
  expect(JSON.parse(body)).toMatchObject({ detail: 'Sign in', requestId: headers['x-request-id'] ?? 'missing' });
  expect((await client.ask('GET /none')).body).toBe('<p>Gone');
});
