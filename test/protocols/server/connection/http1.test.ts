import { once } from 'node:events';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { members } from '../../../../runtime/process/small-set.js';
import { holdDeadlines } from '../../../support/clock.js';
import { eventsOn } from '../../../support/logs.js';
import { eventually, gate, puppet, settled } from '../../../support/processes.js';
import { head, rawClient } from '../../../support/raw-client.js';
import { hello, serve } from '../../../support/servers.js';
import { split } from '../../wire/http1/harness.js';

const mirror = async (req) => req.reply(200, `${req.path} ${await req.text()}`);
const streamed = async (req) => {
  req.streamReply(200);
  await req.streamBody('a');
  await req.streamBody('');
  await req.streamBody('b');
};
const connect = async (handler, options?, clientOptions?) => rawClient(await serve(handler, options), clientOptions);

test('RFC 9112 §9.3: a connection is kept alive until the client says close', async () => {
  const client = await connect(hello);
  const first = await client.ask(head('GET /'));
  expect(first.lines).toEqual([
    'content-type: text/plain; charset=utf-8',
    'content-length: 5',
    expect.stringMatching(/^date: \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/),
  ]);
  const last = await client.ask(head('GET /', 'Connection: TE, Close') + head('GET /ignored'));
  expect([last.headers.connection, await client.readToEnd()]).toEqual(['close', '']);
});

test('HTTP/1.0 closes unless asked to keep alive, and a streamed body ends with the connection', async () => {
  const server = await serve({ '/': hello, '/streamed': streamed });
  const plain = await rawClient(server);
  expect([(await plain.ask('GET / HTTP/1.0\r\n\r\n')).body, await plain.readToEnd()]).toEqual(['hello', '']);
  const client = await rawClient(server);
  const keepAlive = (path) => client.ask(`GET ${path} HTTP/1.0\r\nconnection: Keep-Alive\r\n\r\n`);
  expect((await keepAlive('/')).headers.connection).toBe('keep-alive');
  const response = await keepAlive('/streamed');
  expect([response.body, response.headers.connection, response.headers['transfer-encoding']]).toEqual([
    'ab',
    'close',
    undefined,
  ]);
});

test('RFC 9112 §9.3.2: pipelined requests are served one at a time, in order', async () => {
  const log = [];
  const client = await connect(async (req, self) => {
    log.push(`begin ${req.path}`);
    await self.sleep(req.path === '/slow' ? 5 : 0);
    log.push(`end ${req.path}`);
    req.reply(200, req.path);
  });
  client.send(head('GET /slow') + head('GET /fast'));
  expect([(await client.response()).body, (await client.response()).body]).toEqual(['/slow', '/fast']);
  expect(log).toEqual(['begin /slow', 'end /slow', 'begin /fast', 'end /fast']);
});

test('requests split at any byte are served the same', async () => {
  const client = await connect(mirror);
  const text = `${head('POST /a', 'content-length: 2')}hi${head('POST /b', 'transfer-encoding: chunked')}1\r\ny\r\n1\r\no\r\n0\r\n\r\n${head('GET /c')}`;
  const check = async (pieces) => {
    for (const piece of pieces) {
      client.send(piece);
      await settled();
    }
    for (const body of ['/a hi', '/b yo', '/c ']) expect((await client.response()).body).toBe(body);
  };
  await check([...text]);
  await fc.assert(fc.asyncProperty(fc.array(fc.nat()), (cuts) => check(split(text, cuts))));
});

test('RFC 9112 §7.1.2: trailers pass both ways', async () => {
  const client = await connect(async (req) => {
    req.streamReply(200, { trailer: 'sum' });
    await req.streamBody(await req.bytes());
    req.streamTrailers({ Sum: req.trailers.sum });
  });
  const response = await client.ask(`${head('POST /', 'transfer-encoding: chunked')}2\r\nhi\r\n0\r\nsum: 42\r\n\r\n`);
  expect(response).toMatchObject({ body: 'hi', trailers: ['sum: 42'] });
});

test('RFC 9110 §10.1.1: 100 Continue is sent when the handler reads, or begins to stream a success', async () => {
  const client = await connect({
    '/read': mirror,
    async '/stream'(req) {
      req.streamReply(200);
      await req.streamBody(await req.text());
    },
  });
  for (const [path, body] of [
    ['/read', '/read hi'],
    ['/stream', 'hi'],
  ]) {
    client.send(head(`POST ${path}`, 'content-length: 2', 'expect: 100-Continue'));
    expect((await client.head()).status).toBe(100);
    expect((await client.ask('hi')).body).toBe(body);
  }
});

test('RFC 9110 §10.1.1: a refusal is sent in place of 100 Continue, and the connection closes', async () => {
  const client = await connect((req) => req.reply(403));
  const response = await client.ask(head('POST /', 'content-length: 2', 'expect: 100-continue'));
  expect([response.status, response.headers.connection, await client.readToEnd()]).toEqual([403, 'close', '']);
});

test('RFC 9110 §15.2: informational responses precede the final one, and HTTP/1.0 gets none', async () => {
  const client = await connect((req) => {
    req.inform(103, { link: '</a>' });
    req.reply(200);
  });
  client.send(head('GET /'));
  expect(await client.head()).toMatchObject({ status: 103, lines: ['link: </a>'] });
  expect([(await client.response()).status, (await client.ask('GET / HTTP/1.0\r\n\r\n')).status]).toEqual([200, 200]);
});

test('RFC 9110 §6.4.1: HEAD, 204 and 304 have no body, even an endless one, and the connection goes on', async () => {
  const client = await connect({
    '/': hello,
    '/whole/:status': (req) => req.reply(Number(req.params.status), 'dropped'),
    async '/endless/:status'(req) {
      req.streamReply(Number(req.params.status));
      for (;;) await req.streamBody('dropped');
    },
  });
  for (const kind of ['whole', 'endless']) {
    for (const [method, status] of [
      ['HEAD', 200],
      ['GET', 204],
      ['GET', 304],
    ]) {
      client.send(head(`${method} /${kind}/${status}`));
      const response = await client.head();
      expect(response.status).toBe(status);
      expect(response.headers['content-length']).toBe(kind === 'whole' && method === 'HEAD' ? '7' : undefined);
    }
  }
  expect((await client.ask(head('GET /'))).body).toBe('hello');
});

test.each([
  ['two content-lengths', head('POST /', 'content-length: 1', 'content-length: 2'), {}, 400, undefined],
  ['both framings', head('POST /', 'content-length: 1', 'transfer-encoding: chunked'), {}, 400, undefined],
  ['a malformed head', 'GET /\r\n\r\n', {}, 400, undefined],
  ['a malformed chunk', `${head('POST /', 'transfer-encoding: chunked')}zz\r\n`, {}, 400, undefined],
  ['a slow head', 'GET / HT', { requestTimeout: 200 }, 408, 'requestTimeout'],
  ['a stalled body', `${head('POST /', 'content-length: 2')}a`, { bodyTimeout: 20 }, 408, 'bodyTimeout'],
  ['a large declared body', head('POST /', 'content-length: 5'), { maxBodySize: 4 }, 413, 'maxBodySize'],
  [
    'a large chunked body',
    `${head('POST /', 'transfer-encoding: chunked')}5\r\nhello\r\n`,
    { maxBodySize: 4 },
    413,
    'maxBodySize',
  ],
  ['a body too large to hold', head('POST /', 'content-length: 9000000'), {}, 413, 'maxBufferedBodySize'],
  ['a long request line', `GET /${'a'.repeat(9000)}`, {}, 414, 'maxRequestLineLength'],
  ['a long name', head('GET /', `${'n'.repeat(300)}: v`), {}, 431, 'maxHeaderNameLength'],
  ['a long value', head('GET /', `n: ${'v'.repeat(100_000)}`), {}, 431, 'maxHeaderValueLength'],
  ['many headers', head('GET /', 'a: 1', 'b: 2'), { maxHeaders: 2 }, 431, 'maxHeaders'],
  ['large headers', head('GET /', 'a: 1'), { maxHeadersSize: 12 }, 431, 'maxHeadersSize'],
])('%s gets its status, an event and a close', async (_, text, options, status, limit) => {
  const refusals = eventsOn('http:refused');
  const client = await connect(mirror, options);
  const peer = { address: '127.0.0.1', port: client.socket.localPort };
  const response = await client.ask(text);
  expect([response.status, response.headers.connection, await client.readToEnd()]).toEqual([status, 'close', '']);
  expect(refusals).toMatchObject([{ status, limit, peer }]);
});

test('a head that trickles in gets no more time for it', async () => {
  const client = await connect(hello, { requestTimeout: 200 });
  client.send('GET /');
  const trickle = setInterval(() => client.send('a'), 5);
  const { status } = await client.response().finally(() => clearInterval(trickle));
  expect(status).toBe(408);
});

test('a silent connection and an idle one are closed without a word', async () => {
  const silent = await connect(hello, { requestTimeout: 10 });
  const idle = await connect(hello, { idleTimeout: 10 });
  await idle.ask(head('GET /'));
  expect([await silent.readToEnd(), await idle.readToEnd()]).toEqual(['', '']);
});

test('a silent handler ends in a 503, while sending counts as activity', async () => {
  holdDeadlines();
  const client = await connect(
    {
      '/silent': (_, self) => vi.advanceTimersByTime(50) && self.sleep(Infinity),
      async '/ticking'(req, self) {
        req.streamReply(200);
        for (let tick = 0; tick < 30; tick++) {
          await req.streamBody('.');
          vi.advanceTimersByTime(5);
          await self.sleep(5);
        }
      },
    },
    { inactivityTimeout: 50, idleTimeout: 50 },
  );
  client.send(head('GET /ticking') + head('GET /silent'));
  expect((await client.response()).body).toHaveLength(30);
  expect((await client.response()).status).toBe(503);
});

test('a small unread body is skipped, and the connection goes on', async () => {
  const client = await connect(hello);
  expect((await client.ask(head('POST /', 'content-length: 300000'))).headers.connection).toBeUndefined();
  expect((await client.ask('x'.repeat(300_000) + head('GET /'))).body).toBe('hello');
});

test.each([
  ['its handler', {}],
  ['a limit', { maxBodySize: 1000 }],
])(
  'RFC 9112 §9.6: a client whose upload is rejected early by %s still reads the whole response',
  async (_, options) => {
    const client = await connect((req) => req.reply(413, 'x'.repeat(100_000)), options);
    // Like many clients, this one reads nothing until it has written everything.
    client.socket.pause();
    client.send(head('POST /', `content-length: ${32 << 20}`));
    await new Promise((resolve) => client.socket.write(Buffer.alloc(32 << 20), resolve));
    client.socket.resume();
    expect((await client.response()).status).toBe(413);
    expect([await client.readToEnd(), client.error]).toEqual(['', undefined]);
  },
);

test('a client that closes its side after its requests still gets their responses', async () => {
  const client = await connect(mirror, { halfCloseTimeout: 10_000 }, { allowHalfOpen: true });
  client.socket.end(`${head('POST /a', 'content-length: 2')}hi${head('GET /b')}`);
  expect(await client.readToEnd()).toMatch(/\/a hiHTTP.*\/b $/s);
});

test('a client that pipelines and never reads is served no further', async () => {
  let served = 0;
  const client = await connect((req) => req.reply(200, Buffer.alloc(1 << 20, ++served)));
  client.socket.pause();
  client.send(head('GET /').repeat(40));
  await eventually(() => served).toBeGreaterThan(0);
  for (let turn = 0; turn < 50; turn++) await settled();
  expect(served).toBeLessThan(40);
  client.socket.resume();
  for (let n = 1; n <= 40; n++) expect((await client.response()).body.charCodeAt(0)).toBe(n);
});

test('a handler that goes on after its answer blocks no request, up to maxConcurrentStreams', async () => {
  const release = gate();
  let begun = 0;
  const client = await connect((req) => req.reply(200, String(++begun)) ?? release, { maxConcurrentStreams: 2 });
  client.send(head('GET /').repeat(3));
  expect([(await client.response()).body, (await client.response()).body]).toEqual(['1', '2']);
  await settled();
  expect(begun).toBe(2);
  release.open();
  expect((await client.response()).body).toBe('3');
});

test('a client that stops reading is cut by sendTimeout', async () => {
  const server = await serve((req) => req.reply(200, Buffer.alloc(32 << 20)), { sendTimeout: 20 });
  const client = await rawClient(server);
  client.send(head('GET /'));
  await once(client.socket, 'data');
  client.socket.pause();
  await server.waitForConnections('==', 0);
  client.socket.resume();
  expect((await client.readToEnd()).length).toBeLessThan(32 << 20);
});

test('a socket that closes before its process has begun leaves no process behind', async () => {
  const server = await serve(hello);
  const closed = gate();
  const watcher = await puppet();
  // A watcher is told before the connection's first turn, which is the only way into that moment.
  watcher.deliver = ({ pid }) =>
    closed.open([
      members(pid.resources)
        .find((each) => each.cut)
        .cut(),
      pid,
    ]);
  server.watchConnections(watcher.pid);
  await rawClient(server);
  expect(await (await closed)[1].exited).toEqual({ kind: 'normal' });
});
