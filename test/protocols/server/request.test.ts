import { createHash, randomBytes } from 'node:crypto';
import { HttpError, router } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, gate, settled } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

const CLOSED = { kind: 'shutdown', detail: 'closed' };

test('a request tells what the client sent, and runs in a process under its connection', async () => {
  const seen = gate();
  const server = await serve((req, self) => seen.open({ req, self }));
  const client = await rawClient(server);
  const response = await client.ask('PUT /a%20b?x=1&x=%C3%A9+z HTTP/1.1\r\nHost: Example.org:81\r\nX-A: 1\r\n\r\n');
  const { req, self } = await seen;
  expect(response.status).toBe(204);
  expect(req).toMatchObject({
    method: 'PUT',
    version: 'HTTP/1.1',
    host: 'example.org',
    port: 81,
    path: '/a%20b',
    hasBody: false,
  });
  expect([req.headers['x-a'], req.query.getAll('x'), req.peer.port]).toEqual([
    '1',
    ['1', 'é z'],
    client.socket.localPort,
  ]);
  expect([self.parent, req.connection]).toEqual(Array(2).fill(server.connections()[0]));
});

test("a body's type is never left to be sniffed", async () => {
  const server = await serve({
    '/text': (req) => req.reply(200, { 'x-a': 1 }, '<script>'),
    '/bytes': (req) => req.reply(200, new Uint8Array([60])),
    '/html': (req) => req.reply(200, { 'Content-Type': 'text/html' }, '<p>'),
  });
  const types = async (path) =>
    (await ask(server, `GET ${path}`)).lines.filter((line) => line.startsWith('content-type'));
  expect(await types('/text')).toEqual(['content-type: text/plain; charset=utf-8']);
  expect(await types('/bytes')).toEqual(['content-type: application/octet-stream']);
  expect(await types('/html')).toEqual(['content-type: text/html']);
});

test.each([
  ['CR LF in a header', (req) => req.reply(200, { x: 'a\r\nset-cookie: b' }), 'INVALID_HEADER'],
  ['NUL in a streamed header', (req) => req.streamReply(200, { x: '\0' }), 'INVALID_HEADER'],
  ['LF in an informational header', (req) => req.inform(103, { 'x\n': 'y' }), 'INVALID_HEADER'],
  ['headers that are a Map', (req) => req.reply(200, new Map()), 'INVALID_HEADER'],
  ['an ArrayBuffer, which is neither headers nor body', (req) => req.reply(200, new ArrayBuffer(1)), 'INVALID_HEADER'],
  ['a length that is no number', (req) => req.reply(200, { 'content-length': 'many' }), 'INVALID_HEADER'],
  ['a status out of range', (req) => req.reply(99), 'INVALID_STATUS'],
  ['a body that is an object', (req) => req.reply(200, {}, { a: 1 }), 'INVALID_BODY'],
  ['headers after the body', (req) => req.reply(200, 'a', {}), 'INVALID_BODY'],
  ['a piece with no head', (req) => req.streamBody('a'), 'NOT_STREAMING'],
])('%s throws in the handler, and the client gets a 500', async (_, handler, code) => {
  expect((await ask(await serve(handler), 'GET /')).status).toBe(500);
  expect(takeLogs()).toMatchObject([{ err: { code } }]);
});

test('a second reply throws, and the first stands', async () => {
  const client = await rawClient(await serve((req) => hello(req) ?? hello(req)));
  expect([(await client.ask(head('GET /'))).body, (await client.ask(head('GET /'))).body]).toEqual(['hello', 'hello']);
  expect(takeLogs()).toMatchObject(Array(2).fill({ err: { code: 'ALREADY_REPLIED' } }));
});

test('a crash gives a bare 500 and one report, and the connection goes on', async () => {
  const error = new Error('secret');
  const client = await rawClient(await serve({ '/': hello, '/crash': () => Promise.reject(error) }));
  expect(await client.ask(head('GET /crash?token=1'))).toMatchObject({ status: 500, body: 'Internal Server Error\n' });
  expect((await client.ask(head('GET /'))).body).toBe('hello');
  expect(takeLogs()).toEqual([
    {
      level: 'error',
      text: expect.stringContaining('crashed: Error: secret'),
      process: expect.stringMatching(/^<request#\d+>$/),
      request: 'GET /crash',
      peer: `127.0.0.1:${client.socket.localPort}`,
      err: error,
    },
  ]);
});

test.each([
  ['a crash', {}, () => Promise.reject(new Error('late')), /\r\n4\r\nhalf\r\n$/],
  ['a body short of its length', { 'content-length': 5 }, () => {}, /\r\n\r\nhalf$/],
  ['a body over its length', { 'content-length': 5 }, (req) => req.streamBody('more'), /\r\n\r\nhalf$/],
])('once the headers are out, %s closes the connection with the body unfinished', async (_, headers, rest, ending) => {
  const client = await rawClient(
    await serve(async (req) => {
      req.streamReply(200, headers);
      await req.streamBody('half');
      await rest(req);
    }),
  );
  client.send(head('GET /'));
  expect(await client.readToEnd()).toMatch(ending);
  expect(takeLogs()).toHaveLength(1);
});

test('a crash in a body that only a close would end resets the connection', async () => {
  const begun = gate();
  const client = await rawClient(
    await serve((req, self) => req.streamReply(200) ?? begun.open(self.pid) ?? self.receive()),
  );
  client.send('GET / HTTP/1.0\r\n\r\n');
  await client.head();
  (await begun).kill();
  await client.readToEnd();
  expect(client.error).toMatchObject({ code: 'ECONNRESET' });
});

test('a thrown value that cannot even be looked at gives a 500', async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect((await ask(await serve(() => Promise.reject(proxy)), 'GET /')).status).toBe(500);
  expect(takeLogs()).toHaveLength(1);
});

test('an HttpError is an answer, and is not logged', async () => {
  const server = await serve(() => Promise.reject(new HttpError(404, 'No such <order>')));
  expect(await ask(server, 'GET /')).toMatchObject({ status: 404, body: 'No such <order>\n' });
});

test('text drops a byte-order mark, refuses what is not UTF-8, and can be read twice', async () => {
  const client = await rawClient(
    await serve(async (req) => req.reply(200, (await req.text()) + (await req.text({ limit: 5 })))),
  );
  const post = (body) => client.ask(head('POST /', `content-length: ${body.length}`) + body);
  expect((await post('\xef\xbb\xbfab')).body).toBe('abab');
  expect(await post('caf\xe9')).toMatchObject({ status: 400, body: 'The body is not UTF-8 text\n' });
  expect((await post('sixsix')).status).toBe(413);
});

test('an upload goes no faster than the handler reads, and arrives whole', async () => {
  const start = gate();
  const client = await rawClient(
    await serve(async (req) => {
      await start;
      const hash = createHash('sha1');
      for await (const data of req.body) hash.update(data);
      req.reply(200, hash.digest('hex'));
    }),
  );
  const body = randomBytes(32 << 20);
  client.send(head('POST /', `content-length: ${body.length}`));
  client.socket.write(body);
  for (let turn = 0; turn < 100; turn++) await settled();
  expect(client.socket.writableLength).toBeGreaterThan(0);
  start.open();
  expect((await client.response()).body).toBe(createHash('sha1').update(body).digest('hex'));
});

test('a streamed response goes no faster than the client reads, and arrives whole', async () => {
  let sent = 0;
  const client = await rawClient(
    await serve(async (req) => {
      req.streamReply(200, { 'content-length': 512 << 16 });
      for (; sent < 512; sent++) await req.streamBody('x'.repeat(1 << 16));
    }),
  );
  client.socket.pause();
  client.send(head('GET /'));
  for (let turn = 0; turn < 100; turn++) await settled();
  expect(sent).toBeLessThan(512);
  client.socket.resume();
  expect((await client.response()).body).toHaveLength(512 << 16);
});

test('writes that nobody awaits meet maxSendQueue', async () => {
  const flood = (req) => {
    req.streamReply(200);
    for (let n = 0; n < 100; n++) req.streamBody('x'.repeat(1000));
  };
  await expect(ask(await serve(flood, { maxSendQueue: 50_000 }), 'GET /')).rejects.toThrow('closed');
  expect(takeLogs()).toMatchObject([{ err: { code: 'SEND_OVERFLOW' } }]);
});

test.each([
  ['closes', 'destroy'],
  ['resets', 'resetAndDestroy'],
])('when the client %s, the signal aborts and a pending read rejects, with nothing logged', async (_, leave) => {
  const [reading, outcome] = [gate(), gate()];
  const client = await rawClient(
    await serve(async (req, self) => {
      reading.open(await req.readBody());
      await req.readBody().catch((error) => outcome.open([error.code, error.reason, self.signal.aborted]));
      req.reply(200, 'to nobody');
    }),
  );
  client.send(`${head('POST /', 'content-length: 9')}a`);
  await reading;
  client.socket[leave]();
  expect(await outcome).toEqual(['EXITED', CLOSED, true]);
});

test('the signal stays quiet when the body has merely been read, and aborts when the client then leaves', async () => {
  const read = gate();
  const client = await rawClient(await serve(async (req, self) => read.open([await req.text(), self]) ?? gate()));
  client.send(`${head('POST /', 'content-length: 2')}hi`);
  const [, self] = await read;
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(self.signal.aborted).toBe(false);
  client.socket.destroy();
  expect([await self.pid.exited, self.signal.aborted]).toEqual([CLOSED, true]);
});

test('a handler that has answered may finish after its client has gone, until afterResponseTimeout', async () => {
  for (const [afterResponseTimeout, reason] of [
    [Infinity, { kind: 'normal' }],
    [5, CLOSED],
  ]) {
    const answered = gate();
    const server = await serve((req, self) => hello(req) ?? answered.open(self.pid) ?? self.receive(), {
      afterResponseTimeout,
    });
    const client = await rawClient(server);
    await client.ask(head('GET /', 'connection: close'));
    await eventually(() => server.connections()[0]?.behaviour.socket.state ?? 'closed').toBe('closed');
    if (afterResponseTimeout === Infinity) (await answered).send('finish');
    expect(await (await answered).exited).toEqual(reason);
  }
});

test('a request that traps exits and ignores them is killed after shutdownTimeout, or with its connection', async () => {
  const pids = [];
  const stubborn = (_, self) => {
    self.trapExits = true;
    pids.push(self.pid);
    return self.sleep(Infinity);
  };
  const server = await serve(stubborn, { shutdownTimeout: 5 });
  for (const end of [(client) => client.socket.destroy(), () => server.connections().at(-1).kill()]) {
    const client = await rawClient(server);
    client.send(head('GET /'));
    await eventually(() => pids.length).toBe(1);
    end(client);
    expect(await pids.pop().exited).toEqual({ kind: 'killed' });
  }
  expect(takeLogs()).toMatchObject([{ level: 'warn', killed: [{ request: 'GET /' }] }]);
});

test('middlewares run in order around the router, and a reply ends the chain', async () => {
  const log = [];
  const before = async (req, env) => {
    log.push(`before ${req.params.id}`);
    if (req.path === '/private') req.reply(401);
    if (req.path === '/special') env.handler = hello;
  };
  const after = (req) => void log.push(`after ${req.params.id}`);
  const server = await serve({ '/items/:id': hello }, { middlewares: [before, router, after] });
  const statuses = [];
  for (const path of ['/items/7', '/private', '/missing', '/special'])
    statuses.push((await ask(server, `GET ${path}`)).status);
  expect(statuses).toEqual([200, 401, 404, 200]);
  expect(log.join()).toBe(
    'before undefined,after 7,before undefined,before undefined,before undefined,after undefined',
  );
});
