import { createServer } from 'node:http';
import { supervisor } from 'remuda';
import { httpServer, route } from 'remuda/server';
import { expect, test } from 'vitest';
import { authority, issue, localhost } from '../../support/certificates.js';
import { tempFile } from '../../support/files.js';
import { closedPort, failureOf, listening, onBothProtocols, opened, scriptedServer } from '../../support/peers.js';
import { eventually, gate, mailOf, puppet, running } from '../../support/processes.js';
import { echo, hello, listen, serve } from '../../support/servers.js';

const TRUSTING = { tls: { ca: authority.cert } };

onBothProtocols(({ protocol, start }) => {
  test('the owner hears of each up and down, with the streams that were cut', async () => {
    const [owner, begun] = [await puppet(), gate()];
    const connection = await start(() => begun.open() ?? gate(), { owner: owner.pid });
    expect(await owner.receive()).toEqual({ type: 'up', connection, protocol });
    expect(connection.info()).toMatchObject({
      state: 'up',
      protocol,
      peer: { port: connection.server.port },
      owner: owner.pid,
    });
    const stream = connection.post('/');
    await begun;
    connection.server.connections()[0].kill();
    expect(await owner.receive()).toMatchObject({
      type: 'down',
      reason: { code: 'CONNECTION_LOST' },
      killed: [stream],
      unprocessed: [],
    });
    expect(await failureOf(stream.response())).toMatchObject({
      kind: 'connection',
      processed: 'maybe',
      retrySafe: false,
    });
    expect((await owner.receive()).type).toBe('up');
  });

  test('requests wait while the server is away, and are served when it is back', async () => {
    const failures = [];
    const connection = await start(hello, {
      retry: Infinity,
      onEvent: ({ error }) => error && failures.push(error.code),
    });
    await connection.up();
    await connection.server.stop();
    await eventually(() => connection.info().state).not.toBe('up');
    const body = connection.post('/').body();
    await eventually(() => failures.length).toBeGreaterThan(2);
    expect(connection.info()).toMatchObject({ state: 'connecting', queued: 1 });
    await serve(hello, { port: Number(connection.info().origin.split(':')[2]) });
    expect([String(await body), failures[0]]).toEqual(['hello', 'CONNECT_FAILED']);
  });

  test('a shutdown finishes what is sent and what waits, and refuses more', async () => {
    const connection = await start(hello);
    const bodies = [connection.get('/').body(), connection.get('/').body()];
    const ended = connection.shutdown();
    expect(await failureOf(connection.post('/').response())).toMatchObject({
      code: 'CLOSED',
      kind: 'down',
      retrySafe: true,
    });
    expect([(await Promise.all(bodies)).join(), await ended, connection.info().state]).toEqual([
      'hello,hello',
      { kind: 'normal' },
      'ended',
    ]);
  });

  test('a shutdown waits no longer than closeTimeout', async () => {
    const connection = await start(gate, { closeTimeout: 20 });
    const failure = failureOf(connection.get('/').response());
    expect([await connection.shutdown(), (await failure).code]).toEqual([{ kind: 'normal' }, 'CLOSED']);
  });

  test('TLS is verified, agrees the protocol by ALPN, and can show a certificate of ours', async () => {
    const tls = { ...localhost, ca: authority.cert, clientCertificate: 'required' };
    const { port } = await serve(
      (req) => req.replyJson(200, [req.tls.alpn, req.tls.servername, req.tls.certificate.subject]),
      { tls, protocols: [protocol] },
    );
    const connection = opened(`https://localhost:${port}`, { tls: { ca: authority.cert, ...issue('me') } });
    expect(await (await connection.get('/').response()).json()).toEqual([
      protocol === 'http2' ? 'h2' : 'http/1.1',
      'localhost',
      'CN=me',
    ]);
  });

  test('a Unix socket can stand for the origin', async () => {
    const path = tempFile('socket');
    await running(httpServer({ path, routes: [route('/', (req) => req.reply(200, req.host))] }));
    expect(
      String(
        await opened('http://a.invalid', { socketPath: path, protocols: [protocol] })
          .get('/')
          .body(),
      ),
    ).toBe('a.invalid');
  });
});

test('the owner can change, and its end shuts the connection down', async () => {
  const [first, second] = [await puppet(), await puppet()];
  const connection = opened(await serve(hello), { owner: first.pid });
  await connection.up();
  connection.get('/', { replyTo: first.pid });
  await eventually(() => first.mailbox.size).toBe(3);
  first.pid.send('other');
  connection.flush();
  expect(await mailOf(first)).toEqual(['other']);
  connection.setOwner(second.pid);
  first.pid.kill();
  const body = connection.get('/').body();
  second.pid.kill();
  expect([String(await body), await connection.pid.exited]).toEqual([
    'hello',
    { kind: 'shutdown', detail: 'owner_ended' },
  ]);
});

test('after its retries a connection gives up, and every wait says why', async () => {
  let attempts = 0;
  const connection = opened(await closedPort(), {
    retry: 2,
    onEvent: ({ type }) => type === 'connect_start' && attempts++,
  });
  const failures = await Promise.all([connection.post('/').response(), connection.up()].map(failureOf));
  expect(failures).toMatchObject(
    Array(2).fill({ code: 'CONNECT_FAILED', retrySafe: true, cause: { code: 'ECONNREFUSED' } }),
  );
  expect([attempts, await connection.pid.exited]).toEqual([3, { kind: 'shutdown', detail: 'connect_failed' }]);
  connection.close();
  expect((await failureOf(connection.get('/').response())).message).toMatch(/given up.*ECONNREFUSED/);
});

test('one that has given up, and has no supervisor, begins again at its next use', async () => {
  const server = await serve(hello);
  await server.suspend();
  const connection = opened(server, { retry: 0 });
  const first = connection.pid;
  await first.exited;
  await server.resume();
  expect([String(await connection.get('/').body()), connection.pid === first]).toEqual(['hello', false]);
});

test.each([
  ['https', {}, 'does not speak TLS'],
  ['http', { protocols: ['http2'], retry: 0 }, 'does not speak HTTP/2'],
])('%s with %j to a server of plain HTTP/1 says that it %s', async (scheme, options, message) => {
  const { port } = await serve(hello, { protocols: ['http1'] });
  expect((await failureOf(opened(`${scheme}://127.0.0.1:${port}`, options).up())).message).toContain(message);
});

test('a server that accepts and closes at once is given up too', async () => {
  const server = await listening(createServer().on('connection', (socket) => socket.destroy()));
  const connection = opened(server, { retry: 2, owner: (await puppet()).pid });
  expect([(await connection.pid.exited).detail, server.sockets.size]).toEqual(['connect_failed', 3]);
});

test.each([
  ['an unknown authority', 'localhost', {}, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'],
  ['another name', '127.0.0.1', TRUSTING, 'ERR_TLS_CERT_ALTNAME_INVALID'],
])('a certificate of %s fails at the first attempt, unless verify is off', async (_, host, options, code) => {
  const { port } = await serve(hello, { tls: localhost });
  const failure = await failureOf(
    opened(`https://${host}:${port}`, { ...options, retry: Infinity })
      .get('/')
      .response(),
  );
  expect(failure).toMatchObject({ code: 'TLS_FAILED', processed: 'no', cause: { code } });
  expect(await opened(`https://${host}:${port}`, { tls: { verify: false } }).up()).toBe('http2');
});

test.each([
  ['lookupTimeout', 'http://a.invalid', { lookup() {} }],
  ['handshakeTimeout', 'https://127.0.0.1:PORT', {}],
  ['handshakeTimeout', 'http://127.0.0.1:PORT', { protocols: ['http2'] }],
  ['connectTimeout', 'http://a.invalid', { proxy: 'http://127.0.0.1:PORT' }],
  ['connectTimeout', 'http://a.invalid', { proxy: 'socks5://127.0.0.1:PORT' }],
])('silence meets %s: %#', async (option, origin, { proxy, ...options }) => {
  const { port } = await scriptedServer();
  const connection = opened(origin.replace('PORT', port), {
    ...options,
    proxy: proxy?.replace('PORT', port),
    [option]: 30,
    retry: 0,
  });
  expect(await failureOf(connection.get('/').response())).toMatchObject({ code: 'CONNECT_TIMEOUT', kind: 'timeout' });
});

test('the queue is bounded in length and in time', async () => {
  const connection = opened('http://a.invalid', { lookup() {}, maxQueued: 1, maxQueueTime: 5 });
  const failures = await Promise.all([1, 2].map(() => failureOf(connection.post('/').response())));
  expect(failures).toMatchObject([
    { code: 'QUEUE_TIMEOUT', retrySafe: true },
    { code: 'QUEUE_FULL', retrySafe: true },
  ]);
  expect((await failureOf(connection.up({ timeout: 1 }))).code).toBe('TIMEOUT');
});

test('a ping that is not answered gives the connection up', async () => {
  const server = await scriptedServer();
  const failure = failureOf(
    opened(server, { protocols: ['http2'], pingInterval: 20 })
      .post('/')
      .response(),
  );
  await (await server.acceptFrames()).next('PING');
  expect(await failure).toMatchObject({ code: 'CONNECTION_LOST', message: expect.stringContaining('ping') });
});

test('as a child it is restarted under the same handle, and stopped gracefully', async () => {
  const server = await serve(hello);
  const connection = opened(server);
  const tree = await running(supervisor({ children: [connection] }));
  const [{ pid }] = await tree.children();
  pid.kill();
  await eventually(() => connection.pid.alive).toBe(true);
  const body = connection.get('/').body();
  await tree.stop();
  expect([String(await body), connection.pid.alive]).toEqual(['hello', false]);
});

test('a raw connection carries bytes both ways, with what the server said first', async () => {
  const server = await listen((socket) => socket.send('hi ').then(() => echo(socket)));
  const connection = opened(server, { protocols: ['raw'] });
  expect(await connection.up()).toBe('raw');
  for (const _ of [1, 2]) {
    const stream = connection.raw();
    stream.end('there');
    let text = '';
    for (let message = await stream.next(); message; message = await stream.next()) text += message.data;
    expect(text).toBe('hi there');
  }
});
