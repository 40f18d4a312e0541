import { once } from 'node:events';
import { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { frameClient } from '../../../../support/frame-client.js';
import {
  data,
  END_STREAM,
  eachStream,
  fieldsOf,
  get,
  goaway,
  grant,
  headers,
  post,
  reset,
} from '../../../../support/frames.js';
import { takeLogs } from '../../../../support/logs.js';
import { nodeClient } from '../../../../support/node-client.js';
import { gate } from '../../../../support/processes.js';
import { ask } from '../../../../support/raw-client.js';
import { hello, serve } from '../../../../support/servers.js';

const CLOSED = { kind: 'shutdown', detail: 'closed' };

test('a handler sees the request as it would in HTTP/1.1, with its trailers', async () => {
  const seen = gate();
  const client = await frameClient(await serve(async (req) => seen.open([req, await req.text()])));
  client.send(post(1, '/a%20b?x=1', { ':authority': 'Example.org:81' }), data(1, 'body'), headers(1, { sum: 4 }));
  const [req, body] = await seen;
  expect(req).toMatchObject({
    version: 'HTTP/2',
    host: 'example.org',
    port: 81,
    path: '/a%20b',
    qs: 'x=1',
    hasBody: true,
  });
  expect([req.headers.host, body, req.trailers.sum, (await client.response(1)).status]).toEqual([
    'Example.org:81',
    'body',
    '4',
    204,
  ]);
});

test("hints, headers, a body and trailers reach Node's client, without what belongs to HTTP/1.1", async () => {
  const client = await nodeClient(
    await serve(async (req) => {
      req.inform(103, { link: '</a>' });
      const hop = { Connection: 'close', 'Keep-Alive': '5', 'Transfer-Encoding': 'chunked', TE: 'gzip' };
      req.streamReply(200, { ...hop, 'Set-Cookie': ['a=1', 'b=2'], 'x-padded': ' a ', big: 'é'.repeat(40_000) });
      await req.streamBody('é');
      req.streamTrailers({ sum: 1 });
    }),
  );
  expect(await client.ask('GET /')).toMatchObject({
    informed: [{ ':status': 103, link: '</a>' }],
    headers: {
      'set-cookie': ['a=1', 'b=2'],
      'x-padded': 'a',
      big: 'é'.repeat(40_000),
      date: expect.stringMatching(/GMT$/),
    },
    body: 'é',
    trailers: { sum: '1' },
  });
});

test.each([
  ['HEAD /', (req) => req.reply(200, 'hello'), '5'],
  ['HEAD /', (req) => req.streamReply(200, { 'content-length': 9 }), '9'],
  ['GET /', (req) => req.reply(204, 'dropped'), undefined],
  ['GET /', (req) => req.reply(304, { 'content-length': 7 }), '7'],
  ['GET /', (req) => req.reply(200), '0'],
])('a response with no body ends with its head: %s, case %#', async (line, handler, length) => {
  const client = await frameClient(await serve(handler));
  client.send(headers(1, fieldsOf(line)));
  const { end, fields } = await client.next('HEADERS');
  expect([end, fields['content-length']]).toEqual([true, length]);
});

test('100 Continue goes out at the first read, and not to a request that is refused unread', async () => {
  const client = await frameClient(
    await serve({ '/': async (req) => req.reply(200, await req.text()), '/no': (req) => req.reply(403) }),
  );
  client.send(post(1, '/', { expect: '100-continue' }), post(3, '/no', { expect: '100-continue' }));
  expect([
    (await client.next('HEADERS', 1)).fields[':status'],
    (await client.next('HEADERS', 3)).fields[':status'],
  ]).toEqual(['100', '403']);
  client.send(data(1, 'go', END_STREAM));
  expect((await client.response(1)).body).toBe('go');
});

test('a crash answers or resets its own stream, and the one beside it finishes', async () => {
  const release = gate();
  const crash = () => Promise.reject(new Error('secret'));
  const client = await frameClient(
    await serve({
      '/beside': (req) => release.then(() => hello(req)),
      '/early': crash,
      '/late': (req) => req.streamReply(200) ?? req.streamBody('half').then(crash),
      '/short': (req) => req.streamReply(200, { 'content-length': 1 }),
    }),
  );
  client.send(get(1, '/beside'), get(3, '/early'), get(5, '/late'), get(7, '/short'));
  expect(await client.response(3)).toMatchObject({ status: 500, body: 'Internal Server Error\n' });
  expect(await client.response(5)).toMatchObject({ status: 200, body: 'half', reset: 'INTERNAL_ERROR' });
  expect((await client.response(7)).reset).toBe('INTERNAL_ERROR');
  release.open();
  expect([(await client.response(1)).body, takeLogs().length]).toEqual(['hello', 3]);
});

test.each([
  ['cancels the stream', (client) => client.send(reset(1)), CLOSED],
  ['closes', (client) => client.socket.end(), CLOSED],
  ['goes away with an error', (client) => client.send(goaway(0, 'INTERNAL_ERROR')), CLOSED],
  ['breaks the connection', (client) => client.send(grant(0, 0)), CLOSED],
  ['breaks the stream', (client) => client.send(grant(1, 0)), { kind: 'shutdown', detail: 'PROTOCOL_ERROR' }],
])('when the client %s, the handler is ended and its signal aborts', async (_, leave, reason) => {
  const begun = gate();
  const client = await frameClient(await serve((_req, self) => begun.open([self, self.signal]) ?? self.receive()));
  client.send(get(1));
  const [self, signal] = await begun;
  leave(client);
  expect([await self.pid.exited, signal.aborted]).toEqual([reason, true]);
});

test('a client that goes away in order still gets its response, and is then closed', async () => {
  const release = gate();
  const client = await frameClient(await serve((req) => release.then(() => hello(req)), { goawayInitialTimeout: 1 }));
  client.send(get(1), goaway(0));
  await client.sync();
  release.open();
  expect([(await client.response(1)).body, (await client.next('GOAWAY')).last]).toEqual(['hello', 1]);
  await client.closed;
});

test('a push is promised before its parent ends, and is served as a request of its own', async () => {
  const server = await serve({
    '/': (req) => req.push('/style?v=1', { Accept: 'text/css' }) ?? hello(req),
    '/style': (req) => req.push('/again') ?? req.reply(200, `${req.qs} ${req.headers.accept} ${req.host}`),
  });
  const client = await frameClient(server);
  client.send(get(1));
  expect(await client.next('PUSH_PROMISE|HEADERS')).toMatchObject({
    id: 1,
    promised: 2,
    fields: fieldsOf('GET /style?v=1', { accept: 'text/css' }),
  });
  expect([(await client.response(2)).body, client.take('PUSH_PROMISE')]).toEqual(['v=1 text/css a', []]);

  for (const unwilling of [await frameClient(server, { push: 0 }), await frameClient(server, { streams: 0 })]) {
    unwilling.send(get(1));
    expect([(await unwilling.response(1)).body, unwilling.take('PUSH_PROMISE')]).toEqual(['hello', []]);
  }
  expect((await ask(server, 'GET /')).body).toBe('hello');
});

test.each([
  ['a relative path', (req) => req.push('style'), 'INVALID_REQUEST'],
  ['an unsafe method', (req) => req.push('/', {}, { method: 'POST' }), 'INVALID_OPTIONS'],
  ['a response that has ended', (req) => hello(req) ?? req.push('/'), 'ALREADY_REPLIED'],
])('a push with %s throws', async (_, handler, code) => {
  await (await nodeClient(await serve(handler))).ask('GET /');
  expect(takeLogs()).toMatchObject([{ err: { code } }]);
});

test('RFC 8441: an extended CONNECT carries bytes both ways', async () => {
  async function shout(req) {
    req.streamReply(200, { 'x-protocol': req.protocol });
    for await (const bytes of req.body) await req.streamBody(bytes.toString().toUpperCase());
  }
  const client = await nodeClient(await serve({ 'CONNECT /talk': shout }));
  const stream = client.request({ ':method': 'CONNECT', ':protocol': 'shout', ':path': '/talk' });
  expect((await once(stream, 'response'))[0]['x-protocol']).toBe('shout');
  stream.write('one');
  await once(stream, 'readable');
  expect(await text(stream.end(' two'))).toBe('ONE TWO');
});

test('stream handlers see streams and early errors, and get exactly the flow that they ask for', async () => {
  const sizes = [];
  const sipper = {
    init: () => [{ type: 'flow', size: 3 }],
    data: (_, bytes, trailers) => sizes.push(bytes.length) && [trailers ? { type: 'stop' } : { type: 'flow', size: 3 }],
    earlyError: ({ method, target }, response) => ({ ...response, body: `${method} ${target}` }),
  };
  const client = await frameClient(await serve(hello, { streamHandlers: [sipper], maxBodySize: 8 }));
  client.send(post(1), data(1, 8, END_STREAM), post(3, '/big?a', { 'content-length': 9 }));
  expect([(await client.response(1)).status, sizes]).toEqual([204, [3, 3, 2]]);
  expect(await client.response(3)).toMatchObject({ status: 413, body: 'POST /big?a' });
  client.send(post(5), data(5, 9));
  expect((await client.response(5)).status).toBe(413);
});

test('the responses of one turn leave in one write', async () => {
  const server = await serve(hello);
  const client = await frameClient(server);
  // Under fake timers a slice of the scheduler is counted in steps, so that a slow machine cannot split the turn.
  vi.stubGlobal('setImmediate', setImmediate.bind(globalThis));
  const writes = [vi.spyOn(Socket.prototype, '_write'), vi.spyOn(Socket.prototype, '_writev')];
  onTestFinished(() => void vi.restoreAllMocks().unstubAllGlobals());
  client.send(eachStream(90, get));
  await client.response(179);
  expect(writes.flatMap(({ mock }) => mock.contexts).filter((socket) => socket.localPort === server.port)).toHaveLength(
    1,
  );
});
