import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { dirname } from 'node:path';
import { staticFiles, websocket } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { serverSchema } from '../../../protocols/server/options.js';
import { keepAliveOptions } from '../../../transports/keep-alive.js';
import { httpClient, onBothVersions } from '../../support/client.js';
import { tempFile } from '../../support/files.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

function http2(server) {
  const session = connect(`http://127.0.0.1:${server.port}`);
  onTestFinished(() => session.destroy());
  return session;
}

test('maxKeepalive closes a connection of HTTP/1.1 with its last response, and serves nothing behind it', async () => {
  const served = [];
  const client = await rawClient(await serve((req) => void served.push(req.path), { maxKeepalive: 2 }));
  client.send(head('GET /1') + head('GET /2') + head('GET /3'));
  const closes = [(await client.response()).headers.connection, (await client.response()).headers.connection];
  expect([closes, await client.readToEnd(), served]).toEqual([[undefined, 'close'], '', ['/1', '/2']]);
});

test('maxKeepalive sends GOAWAY on a connection of HTTP/2, and the last request is still answered', async () => {
  const session = http2(await serve(hello, { maxKeepalive: 2 }));
  const get = () => session.request({ ':path': '/' }).toArray().then(String);
  const goaway = once(session, 'goaway');
  expect([await get(), session.closed, await get(), (await goaway)[0]]).toEqual(['hello', false, 'hello', 0]);
});

test('transformHeaderName sets the case of every name in a response, ours included', async () => {
  const transformHeaderName = (name) => name.replace(/\b\w/g, (letter) => letter.toUpperCase());
  const { lines } = await ask(await serve(hello, { transformHeaderName }), 'GET /', 'connection: close');
  expect(lines.map((line) => line.split(':')[0])).toEqual(['Content-Type', 'Content-Length', 'Date', 'Connection']);
});

test.each([
  [{ port: 8443, scheme: 'https' }, 'https://127.0.0.1:8443'],
  [{ host: 'cdn.example', port: 80 }, 'http://cdn.example'],
  [{ host: '::1', port: 81 }, 'http://[::1]:81'],
])('a push with %j promises %s', async (options, origin) => {
  const page = (req) => req.push('/pushed', {}, options);
  const session = http2(await serve({ '/': page, '/pushed': (req) => req.reply(200, req.headers.host) }));
  session.request({ ':path': '/' });
  const [stream, headers] = await once(session, 'stream');
  expect([`${headers[':scheme']}://${headers[':authority']}`, String(await stream.toArray())]).toEqual([
    origin,
    new URL(origin).host,
  ]);
});

test('a push with a port in its host is refused', async () => {
  const server = await serve((req) => {
    expect(() => req.push('/', {}, { host: 'a:1' })).toThrow('its port apart');
    req.reply(200);
  });
  expect((await ask(server, 'GET /')).status).toBe(200);
});

test('header and parseHeader take a default, and parseQs tells a flag from an empty value', async () => {
  const read = (req) => [
    req.header('X-A', 1),
    req.header('x-b', 1),
    req.parseHeader('content-length', null),
    req.parseQs(),
  ];
  const { body } = await ask(await serve((req) => req.replyJson(200, read(req))), 'GET /?a&b=&c=%41+=', 'x-a:');
  expect(JSON.parse(body)).toEqual([
    '',
    1,
    null,
    [
      ['a', true],
      ['b', ''],
      ['c', 'A ='],
    ],
  ]);
});

test('setEnv changes one value, from the next request on an open connection', async () => {
  const middlewares = [(req, { a, b }) => req.reply(200, `${a} ${b}`)];
  const client = httpClient(await serve(hello, { env: { a: 1, b: 2 }, middlewares }));
  const before = (await client.ask('GET /')).body;
  client.server.setEnv('b', 3);
  expect([before, (await client.ask('GET /')).body, client.server.getEnv('b')]).toEqual(['1 2', '1 3', 3]);
});

test('a WebSocket sends an array as several messages, and none of an array that has a bad one', async () => {
  const init = (_, ws) => {
    expect(() => ws.send(['lost', 1])).toThrow('array of them');
    ws.send(['a', Buffer.from('b'), '']);
    ws.close();
  };
  const socket = new WebSocket(`ws://127.0.0.1:${(await serve(websocket({ init }))).port}`);
  const messages = [];
  await once(
    socket.on('message', (data, isBinary) => messages.push([String(data), isBinary])),
    'close',
  );
  expect(messages).toEqual([
    ['a', false],
    ['b', true],
    ['', false],
  ]);
});

test.each([
  [true, 'plain'],
  [['zstd', 'gzip'], 'packed'],
])('with precompressed: %j, a client that takes zstd gets the %s file', async (precompressed, expected) => {
  const file = tempFile('a.txt', 'plain');
  writeFileSync(`${file}.zst`, 'packed');
  const server = await serve(staticFiles({ root: dirname(file), precompressed }));
  expect((await ask(server, 'GET /a.txt', 'accept-encoding: zstd')).body).toBe(expected);
});

test('the delay of TCP keep-alive is one that Node and Linux take', () => {
  expect([0, 500, 1500, 2 ** 31].map((ms) => keepAliveOptions(ms).keepAliveInitialDelay)).toEqual([
    1000, 1000, 2000, 32_767_000,
  ]);
});

onBothVersions(({ start }) => {
  const takes = (schema, value) => schema.safeParse(value).success;
  const durations = Object.keys(serverSchema.shape).filter((name) =>
    [0.5, Infinity].every((ms) => takes(serverSchema.shape[name], ms)),
  );

  test.each([2 ** 31 + 1, 2 ** 53, Infinity])('with every duration at %d, no timer fires early', async (ms) => {
    const warnings = [];
    const onWarning = (warning) => warnings.push(warning.name);
    process.on('warning', onWarning);
    onTestFinished(() => void process.off('warning', onWarning));
    const slow = async (req, self) => req.reply(200, await self.sleep(10).then(() => req.text({ timeout: ms })));
    const client = await start(slow, Object.fromEntries(durations.map((name) => [name, ms])));
    const bodies = [(await client.ask('POST /', {}, 'a')).body, (await client.ask('POST /', {}, 'b')).body];
    const drained = client.server.drain({ timeout: ms, idleGrace: ms, spread: ms });
    client.close();
    expect([durations.length > 15, bodies, (await drained).forced, warnings]).toEqual([true, ['a', 'b'], [], []]);
  });
});
