import { expect, test } from 'vitest';
import { holdDeadlines } from '../../../../support/clock.js';
import { frameClient, silentClient } from '../../../../support/frame-client.js';
import {
  block,
  bytes,
  data,
  END_STREAM,
  eachStream,
  fieldsOf,
  frame,
  get,
  grant,
  headers,
  literal,
  MAX,
  PREFACE,
  ping,
  post,
  reset,
  settings,
} from '../../../../support/frames.js';
import { eventsOn } from '../../../../support/logs.js';
import { nodeClient } from '../../../../support/node-client.js';
import { eventually, gate, settled } from '../../../../support/processes.js';
import { hello, serve } from '../../../../support/servers.js';

const repeat = (count, piece) => bytes(...Array(count).fill(piece));
const cancelled = (id) => bytes(get(id), reset(id));

test.each([
  ['streams opened and cancelled in a loop', () => eachStream(1100, cancelled), 'maxCancelStreamRate'],
  [
    'resets provoked by empty updates',
    () => eachStream(11, (id) => bytes(get(id), grant(id, 0))),
    'maxResetStreamRate',
  ],
  ['resets provoked by malformed heads', () => eachStream(11, (id) => get(id, '')), 'maxResetStreamRate'],
  ['streams past the limit', () => eachStream(111, post), 'maxResetStreamRate'],
  [
    'empty CONTINUATION frames',
    () => bytes(frame('HEADERS', 0, 1), repeat(600, frame('CONTINUATION', 0, 1))),
    'maxHeadersSize',
  ],
  [
    'endless CONTINUATION frames',
    () => bytes(frame('HEADERS', 0, 1), repeat(9, frame('CONTINUATION', 0, 1, Buffer.alloc(16_384)))),
    'maxHeadersSize',
  ],
  ['PING frames', () => repeat(10_100, ping()), 'maxReceivedFrameRate'],
  ['SETTINGS frames', () => repeat(10_100, settings()), 'maxReceivedFrameRate'],
  ['empty DATA frames', () => bytes(post(1), repeat(10_100, data(1, ''))), 'maxReceivedFrameRate'],
  ['window updates', () => repeat(10_100, grant(0, 1)), 'maxReceivedFrameRate'],
  ['unknown frames', () => repeat(10_100, frame(0xfa, 0, 0)), 'maxReceivedFrameRate'],
])('%s end their connection, while another is served', async (_, flood, limit) => {
  const errors = eventsOn('http2:error');
  const server = await serve({ '/': (_req, self) => self.receive(), '/hello': hello });
  const [client, other] = [await frameClient(server), await nodeClient(server)];
  client.socket.pause();
  client.send(flood());
  expect((await other.ask('GET /hello')).body).toBe('hello');
  await eventually(() => errors.at(-1)).toMatchObject({
    scope: 'connection',
    limit,
    peer: { port: client.socket.localPort },
  });
  client.socket.resume();
  expect((await client.next('GOAWAY')).code).toBe('ENHANCE_YOUR_CALM');
  await client.closed;
  expect((await other.ask('GET /hello')).body).toBe('hello');
});

test.each([
  ['maxReceivedFrameRate', () => repeat(4, ping())],
  ['maxResetStreamRate', () => eachStream(4, (id) => get(id, ''))],
  ['maxCancelStreamRate', () => eachStream(4, cancelled)],
])('%s can be lowered', async (option, flood) => {
  const client = await frameClient(await serve(hello, { [option]: { count: 3, period: Infinity } }));
  client.send(flood());
  expect((await client.next('GOAWAY')).code).toBe('ENHANCE_YOUR_CALM');
});

test('with no limit on its rate, a peer that pings and never reads is no longer read, and then cut', async () => {
  const server = await serve(hello, { maxReceivedFrameRate: { count: Infinity, period: 1 }, sendTimeout: 200 });
  const client = await frameClient(server);
  const [connection] = server.connections();
  const { socket } = connection.behaviour;
  const pings = repeat(10_000, ping());
  let most = 0;
  client.socket.pause();
  for (let n = 0; n < 400 && connection.alive; n++) {
    client.socket.write(pings);
    await settled();
    most = Math.max(most, socket.unsent);
  }
  expect((await (await nodeClient(server)).ask('GET /')).body).toBe('hello');
  await connection.exited;
  expect(most).toBeLessThan(3 * 2 ** 20);
});

test('a small block that decodes to a huge list gets a 431, and its connection goes on', async () => {
  const client = await frameClient(await serve(hello));
  const bomb = bytes(
    block(fieldsOf('GET /')),
    [0x40],
    literal('x'),
    literal('v'.repeat(4000)),
    Buffer.alloc(100_000, 0xbe),
  );
  client.send(headers(1, bomb), headers(3, bytes(block(fieldsOf('GET /')), [0xbe])));
  expect([(await client.response(1)).status, (await client.response(3)).status]).toEqual([431, 200]);
});

test.each([
  ["a stream's window", { window: 0 }, 1],
  ["the connection's window", { window: MAX }, 2 ** 20],
])(
  '%s held at zero costs the stream after sendTimeout, while another connection is served',
  async (_, values, size) => {
    const errors = eventsOn('http2:error');
    holdDeadlines();
    const server = await serve((req) => req.reply(200, 'x'.repeat(size)), { sendTimeout: 50 });
    const client = await frameClient(server, values);
    client.send(get(1));
    expect((await (await nodeClient(server)).ask('GET /')).body).toHaveLength(size);
    // Each look moves the clock on.
    await eventually(() => errors).not.toEqual([]);
    expect([(await client.response(1)).reset, errors]).toMatchObject(['INTERNAL_ERROR', [{ limit: 'sendTimeout' }]]);
  },
);

test('a cancelled slot stays taken until its code has returned, and a later request waits for it', async () => {
  const queries = [];
  const server = await serve(
    { '/': () => queries[queries.push(gate()) - 1], '/hello': hello },
    { maxConcurrentStreams: 2, shutdownTimeout: Infinity },
  );
  const client = await frameClient(server);
  for (let id = 1; id < 20; id += 2) {
    client.send(get(id));
    await client.sync();
    client.send(reset(id));
  }
  client.send(post(21, '/hello'), data(21, 'held', END_STREAM));
  await client.sync();
  expect([queries.length, client.take('HEADERS')]).toEqual([2, []]);
  queries[0].open();
  expect([(await client.response(21)).body, queries.length]).toEqual(['hello', 2]);
});

test.each([
  ['never returns, after shutdownTimeout', 5, () => gate()],
  [
    'writes to its ended request',
    Infinity,
    (req, self) => req.streamReply(200) ?? self.pid.exited.then(settled).then(() => req.streamBody('a')),
  ],
])('a slot is freed by code that %s', async (_, shutdownTimeout, handler) => {
  const client = await frameClient(
    await serve({ '/': handler, '/hello': hello }, { maxConcurrentStreams: 1, shutdownTimeout }),
  );
  client.send(get(1));
  await client.sync();
  client.send(reset(1), get(3, '/hello'));
  expect((await client.response(3)).body).toBe('hello');
});

test('on the defaults an 8 KB cookie passes, and so do 100 requests cancelled at once and made again', async () => {
  let waiting = 0;
  const wait = (_req, self) => ++waiting && self.receive();
  const client = await nodeClient(await serve({ '/wait': wait, '/': (req) => req.reply(200, req.headers.cookie) }));
  const streams = Array.from({ length: 100 }, () => client.request({ ':path': '/wait' }));
  await eventually(() => waiting).toBe(100);
  for (const stream of streams) stream.close(8);
  const cookie = `a=${'b'.repeat(8192)}`;
  const responses = await Promise.all(streams.map(() => client.ask('GET /', { cookie })));
  expect(responses.filter(({ body }) => body === cookie)).toHaveLength(100);
});

test.each([
  ['prefaceTimeout', () => PREFACE, 'PROTOCOL_ERROR'],
  ['settingsTimeout', () => bytes(PREFACE, settings()), 'SETTINGS_TIMEOUT'],
  ['requestTimeout', () => bytes(PREFACE, settings(), frame('HEADERS', 0, 1)), 'ENHANCE_YOUR_CALM'],
  ['requestTimeout', () => bytes(PREFACE, settings(), get(1).subarray(0, 12)), 'ENHANCE_YOUR_CALM'],
])('%s ends a connection that stalls: case %#', async (limit, input, code) => {
  const errors = eventsOn('http2:error');
  const client = await silentClient(await serve(hello, { protocols: ['http2'], [limit]: 20 }));
  client.send(input());
  expect([(await client.next('GOAWAY')).code, errors]).toMatchObject([code, [{ limit }]]);
});

test.each([
  ['bodyTimeout', post(1), { status: 408 }],
  ['inactivityTimeout', get(1), { status: 503 }],
  ['inactivityTimeout', get(1, '/?begun'), { status: 200, reset: 'INTERNAL_ERROR' }],
])('%s ends a stream that stalls, and not its connection: case %#', async (limit, input, outcome) => {
  const handler = (req, self) => (req.qs ? req.streamReply(200) : undefined) ?? self.receive();
  const client = await frameClient(await serve(handler, { [limit]: 50 }));
  client.send(input);
  expect(await client.response(1)).toMatchObject(outcome);
  await client.sync();
});

test('a request that has been answered and never ends is stopped after lingerTimeout', async () => {
  const client = await frameClient(await serve(hello, { lingerTimeout: 5 }));
  client.send(post(1));
  expect([(await client.response(1)).body, (await client.next('RST_STREAM')).code]).toEqual(['hello', 'NO_ERROR']);
});

test('idleTimeout spares an open stream, and then closes in two steps', async () => {
  const options = { idleTimeout: 100, goawayInitialTimeout: 1 };
  const client = await silentClient(await serve((req, self) => self.sleep(200).then(() => hello(req)), options));
  client.send(PREFACE, settings(), get(1));
  expect((await client.next('GOAWAY|DATA')).type).toBe('DATA');
  await client.closed;
  expect(client.take('GOAWAY').map(({ last }) => last)).toEqual([MAX, 1]);
});
