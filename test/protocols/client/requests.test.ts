import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { open } from 'remuda/client';
import { CookieJar } from 'tough-cookie';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { tempFile } from '../../support/files.js';
import { eventsOn, takeLogs } from '../../support/logs.js';
import { failureOf, onBothProtocols, opened, scriptedServer } from '../../support/peers.js';
import { eventually, gate, mailOf, puppet, settled } from '../../support/processes.js';
import { echo, hello, serve } from '../../support/servers.js';

const mirror = async (req) =>
  req.replyJson(200, [req.method, req.path, req.qs, req.headers['content-type'] ?? null, await req.text()]);

/** Sends 64 KB at a time for as long as it is read, and counts. */
function firehose(pieces = Infinity) {
  const handler = async (req, self) => {
    if (req.path === '/small') return hello(req);
    handler.ended = self.pid.exited;
    req.streamReply(200);
    for (handler.sent = 0; handler.sent < pieces; handler.sent++) await req.streamBody(Buffer.alloc(1 << 16));
  };
  return handler;
}

async function rest() {
  for (let turn = 0; turn < 100; turn++) await settled();
}

onBothProtocols(({ protocol, start }) => {
  test('every method is sent, before the connection is even up, on one transport', async () => {
    const connection = await start(mirror);
    const methods = ['get', 'options', 'post', 'put', 'patch', 'delete'];
    const streams = [
      ...methods.map((method) => connection[method]('/é b?q=1#x')),
      connection.request('PURGE', '/é b?q=1'),
    ];
    const seen = await Promise.all(streams.map(async (stream) => (await stream.response()).json()));
    expect(seen).toEqual([...methods, 'purge'].map((method) => [method.toUpperCase(), '/%C3%A9%20b', 'q=1', null, '']));
    expect([String(await connection.head('/').body()), connection.server.connectionCount]).toEqual(['', 1]);
  });

  test.each([
    [{ body: 'é' }, [null, 'é']],
    [{ json: { a: 1 } }, ['application/json', '{"a":1}']],
    [{ body: Readable.from(['a', '', Buffer.from('b')]) }, [null, 'ab']],
    [{ body: new Blob(['ab']).stream(), headers: { 'Content-Length': 2 } }, [null, 'ab']],
  ])('a body is sent whole or in pieces: %#', async (options, expected) => {
    const response = await (await start(mirror)).post('/', options).response();
    expect((await response.json()).slice(3)).toEqual(expected);
  });

  test('a body that is written by hand is echoed as it goes, with trailers both ways', async () => {
    const connection = await start(async (req) => {
      req.inform(103, { link: 'a' });
      req.streamReply(200, { 'set-cookie': ['a=1', 'b=2'] });
      for await (const piece of req.body) await req.streamBody(piece);
      req.streamTrailers({ got: req.trailers.sent });
    });
    const stream = connection.post('/', { streaming: true });
    await stream.write('one');
    expect([await stream.next(), await stream.next(), await stream.next()]).toMatchObject([
      { type: 'inform', status: 103, headers: { link: 'a' } },
      {
        type: 'response',
        status: 200,
        fin: false,
        setCookie: ['a=1', 'b=2'],
        version: protocol === 'http2' ? 'HTTP/2' : 'HTTP/1.1',
      },
      { type: 'data', data: Buffer.from('one'), fin: false },
    ]);
    expect(await failureOf(stream.next({ timeout: 1 }))).toMatchObject({ kind: 'timeout' });
    stream.end('', { sent: 'yes' });
    expect([await stream.next(), await stream.next()]).toMatchObject([
      { type: 'trailers', trailers: { got: 'yes' } },
      undefined,
    ]);
  });

  test('an upload goes no faster than the server reads, and arrives whole even after an early yes', async () => {
    const [begin, done, piece] = [gate(), gate(), randomBytes(1 << 16)];
    const connection = await start(
      async (req) => {
        req.reply(202);
        await begin;
        let length = 0;
        for await (const each of req.body) length += each.length;
        done.open(length);
      },
      {},
      { maxSkipBodyLength: Infinity },
    );
    let sent = 0;
    const pieces = async function* () {
      for (; sent < 512; sent++) yield piece;
    };
    expect(
      (await connection.put('/', { body: pieces(), headers: { 'content-length': 512 << 16 } }).response()).status,
    ).toBe(202);
    await rest();
    expect(sent).toBeLessThan(512);
    begin.open();
    expect(await done).toBe(512 << 16);
  });

  test('an early no ends the upload and its source, and the next request is served', async () => {
    const connection = await start((req) => req.reply(req.hasBody ? 413 : 200));
    const source = new Readable({ read: () => source.push(Buffer.alloc(1 << 16)) }).on('error', () => {});
    expect((await connection.put('/', { body: source }).response()).status).toBe(413);
    await eventually(() => source.destroyed).toBe(true);
    expect((await connection.get('/').response()).status).toBe(200);
  });

  test.each([
    ['throws', { body: Readable.from(['a']).map(() => undefined.field) }],
    ['is short of its length', { body: Readable.from(['a']), headers: { 'content-length': 2 } }],
  ])('a body that %s fails its own request alone', async (_, options) => {
    const connection = await start(mirror);
    expect(await failureOf(connection.post('/', options).response())).toMatchObject({
      code: 'BAD_REQUEST_BODY',
      kind: 'stream',
    });
    expect((await connection.get('/').response()).status).toBe(200);
  });

  test('a body that nobody reads is held to a window, stalls no other request, and can still be read', async () => {
    const handler = firehose(512);
    const connection = await start(handler);
    const unread = await connection.get('/large').response();
    expect(String(await connection.get('/small').body())).toBe('hello');
    await rest();
    expect(handler.sent).toBeLessThan(256);
    expect(await unread.bytes()).toHaveLength(512 << 16);
  });

  test('messages go to replyTo no faster than it takes them, and stop with a cancel', async () => {
    const [handler, self] = [firehose(), await puppet()];
    const stream = (await start(handler)).get('/', { replyTo: self.pid });
    expect(await self.receive()).toMatchObject({ type: 'response', stream, status: 200, fin: false });
    await rest();
    expect(self.mailbox.size).toBeLessThan(10);
    for (let length = 0; length < 4 << 20; ) length += (await self.receive()).data.length;
    await rest();
    stream.cancel();
    expect([(await handler.ended).detail, await mailOf(self)]).toEqual(['closed', []]);
    await expect(stream.next()).rejects.toThrow('has a replyTo');
  });

  test('flow allows so many messages, and no more until it is updated', async () => {
    const self = await puppet();
    const stream = (await start(firehose())).get('/', { replyTo: self.pid, flow: 1 });
    const types = async (count) => {
      await eventually(() => self.mailbox?.size).toBeGreaterThan(0);
      const taken = [];
      while (taken.length < count) taken.push((await self.receive()).type);
      return [...taken, ...(await rest().then(() => mailOf(self)))];
    };
    expect(await types(2)).toEqual(['response', 'data']);
    stream.updateFlow(2);
    expect(await types(2)).toEqual(['data', 'data']);
  });

  test.each([
    ['its signal aborts', ({ abort }) => abort.abort(), 'CANCELLED'],
    ['it is cancelled', ({ stream }) => stream.cancel(), 'CANCELLED'],
    ['its connection is closed', ({ connection }) => connection.close(), 'CLOSED'],
    ['its connection is killed', ({ connection }) => connection.pid.kill(), 'CLOSED'],
  ])('when %s, a pending wait rejects and the server sees the client leave', async (_, end, code) => {
    const [begun, abort] = [gate(), new AbortController()];
    const connection = await start((_, self) => begun.open(self.pid) ?? self.receive());
    const stream = connection.post('/?secret', { signal: abort.signal });
    const [failure, pid] = [failureOf(stream.response()), await begun];
    end({ abort, stream, connection });
    expect(await failure).toMatchObject({
      code,
      processed: 'maybe',
      retrySafe: false,
      message: expect.not.stringContaining('secret'),
    });
    expect((await pid.exited).detail).toBe('closed');
  });

  test('leaving a loop over the body, or the end of replyTo, cancels', async () => {
    const [handler, self] = [firehose(), await puppet()];
    const connection = await start(handler);
    for await (const _ of (await connection.get('/').response()).body) break;
    expect((await handler.ended).detail).toBe('closed');
    connection.get('/', { replyTo: self.pid });
    await self.receive();
    self.pid.kill();
    expect((await handler.ended).detail).toBe('closed');
  });

  test.each([
    [{ timeout: 30 }, 'TIMEOUT'],
    [{ inactivityTimeout: 30 }, 'INACTIVE'],
  ])('a server that says nothing meets %o', async (options, code) => {
    const connection = await start((_, self) => self.receive());
    expect(await failureOf(connection.get('/', options).response())).toMatchObject({
      code,
      kind: 'timeout',
      retrySafe: true,
    });
  });

  test('a body that is cut short is an error after what came of it, and is not asked for again', async () => {
    const pids = [];
    const connection = await start((req, self) => pids.push(self.pid) && req.streamEvents({ data: 'half' }).then(gate));
    const stream = connection.get('/');
    expect([(await stream.next()).type, String((await stream.next()).data)]).toEqual(['response', 'data: half\n\n']);
    pids[0].kill();
    expect([await failureOf(stream.next()), pids.length]).toMatchObject([{ processed: 'yes', retrySafe: false }, 1]);
  });

  test.each([
    ['text/plain; charset=latin1', '\xe9', (response) => response.text(), 'é'],
    [
      'application/json',
      '\xef\xbb\xbf{"a":"1"}',
      (response) => response.json(z.object({ a: z.coerce.number() })),
      { a: 1 },
    ],
    ['text/plain', '\xe9', (response) => response.text(), 'BAD_CONTENT'],
    ['text/html', '<p>', (response) => response.json(), 'BAD_CONTENT'],
    ['application/json', '1', (response) => response.json(z.string()), 'BAD_CONTENT'],
    ['text/plain', 'abc', (response) => response.bytes({ limit: 2 }), 'TOO_LARGE'],
  ])('a body of %s is decoded, or refused: %#', async (type, body, read, expected) => {
    const connection = await start((req) => req.reply(200, { 'content-type': type }, Buffer.from(body, 'latin1')));
    expect(await read(await connection.get('/').response()).catch(({ code }) => code)).toEqual(expected);
  });

  test('a cookie jar keeps what the server sets, and gives it back where it belongs', async () => {
    const set = (req) => req.setRespCookie('a', '1', { path: '/in' }) ?? req.reply(200, req.headers.cookie ?? '');
    const connection = await start(set, { cookieJar: new CookieJar() });
    await connection.get('/').body();
    expect(
      [await connection.get('/in', { headers: { cookie: 'own=2' } }).body(), await connection.get('/out').body()].map(
        String,
      ),
    ).toEqual(['own=2; a=1', '']);
  });

  test('each phase is told to onEvent, and a hook that throws costs only a report', async () => {
    const [types, published] = [[], eventsOn('client:phase')];
    const onEvent = ({ type }) => types.push(type) && type === 'up' && undefined.field;
    const { port } = await serve(hello);
    const connection = opened(`http://localhost:${port}`, { protocols: [protocol], onEvent });
    await connection.get('/').body();
    await connection.shutdown();
    expect(types.join(' ')).toBe(
      'request_queued lookup_start lookup_end connect_start connect_end up request_start request_end response_start response_end terminate',
    );
    expect([published.length, takeLogs().length]).toEqual([types.length, 1]);
  });

  test('an upgraded stream carries bytes both ways to the end, and requests go on beside it', async () => {
    const connection = await start({ 'GET /echo': (req) => req.switchProtocol('echo', echo), '/': hello });
    const [stream, sent] = [connection.get('/echo', { upgrade: 'echo' }), randomBytes(1 << 20)];
    stream.write(sent);
    const response = await stream.response();
    expect(String(await connection.get('/').body())).toBe('hello');
    stream.end('!');
    expect((await response.bytes()).equals(Buffer.concat([sent, Buffer.from('!')]))).toBe(true);
    expect(await connection.get('/echo', { upgrade: 'other' }).next()).toMatchObject({ type: 'response', status: 426 });
  });
});

test('HTTP/1.0, and names in the case that a server wants', async () => {
  const server = await scriptedServer();
  const transformHeaderName = (name) => name.toUpperCase();
  const stream = opened(server, {
    version: 'HTTP/1.0',
    transformHeaderName,
    headers: { a: 1, 'user-agent': 'x' },
  }).post('/', { body: 'b' });
  const peer = await server.accept();
  expect(await peer.request()).toBe(
    `POST / HTTP/1.0\r\nHOST: 127.0.0.1:${server.port}\r\nUSER-AGENT: x\r\nA: 1\r\nCONTENT-LENGTH: 1\r\nCONNECTION: keep-alive\r\n\r\n`,
  );
  peer.socket.end('HTTP/1.0 200 OK\r\n\r\nto the close');
  expect(String(await stream.body())).toBe('to the close');
});

test('pushes are delivered as streams of their own, if they are wanted', async () => {
  const server = await serve({
    '/': (req) => req.push('/gift?1') ?? hello(req),
    '/gift': (req) => req.reply(200, 'gift'),
  });
  const { type, pushed } = await opened(server, { protocols: ['http2'], enablePush: true })
    .get('/')
    .next();
  expect([type, pushed.path, String(await pushed.body())]).toEqual(['push', '/gift?1', 'gift']);
  expect(
    (
      await opened(server, { protocols: ['http2'] })
        .get('/')
        .next()
    ).type,
  ).toBe('response');
});

test.each([
  [() => open('example.org'), 'must be a whole URL'],
  [() => open('http://u:secret@a'), 'no credentials'],
  [() => open('http://a/path'), 'only an origin'],
  [() => open('http://a', { retries: 1 }), 'unknown option "retries"'],
  [() => open('http://a', { proxy: 'ftp://a' }), 'begins with http://'],
  [() => open('https://a', { tls: { ca: 'ca.pem' } }), 'give it as tls.caFile'],
  [(connection) => connection.get('a'), 'begins with /'],
  [(connection) => connection.request('A B', '/'), 'is not a method'],
  [(connection) => connection.get('/', { headers: { a: '\r\nb: c' } }), 'holds CR'],
  [(connection) => connection.post('/', { body: {} }), 'use json'],
  [(connection) => connection.post('/', { body: '', json: 1 }), 'only one of'],
  [(connection) => connection.post('/').write('a'), 'streaming: true'],
  [(connection) => connection.raw(), "protocols: ['raw']"],
])('misuse throws at once, and says what to do: %#', async (misuse, message) => {
  const connection = opened(await scriptedServer());
  expect(() => misuse(connection)).toThrow(message);
});

test('a source that fails before its turn fails its request, and one that is silent is destroyed with it', async () => {
  const connection = opened(await serve((req) => req.bytes()));
  const silent = new PassThrough();
  const held = connection.put('/', { body: silent });
  const missing = await failureOf(connection.put('/', { body: createReadStream(tempFile('missing')) }).body());
  await eventually(() => connection.info().active).toBe(1);
  held.cancel();
  expect([missing.code, missing.cause.code, silent.destroyed]).toEqual(['BAD_REQUEST_BODY', 'ENOENT', true]);
});
