import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { frameClient } from '../../../../support/frame-client.js';
import {
  bytes,
  data,
  END_STREAM,
  eachStream,
  frame,
  get,
  grant,
  MAX,
  PADDED,
  post,
  reset,
} from '../../../../support/frames.js';
import { nodeClient } from '../../../../support/node-client.js';
import { eventually, settled } from '../../../../support/processes.js';
import { hello, serve } from '../../../../support/servers.js';

const echo = async (req) => {
  req.streamReply(200);
  for await (const bytes of req.body) await req.streamBody(bytes);
};
const count = async (req) => {
  let length = 0;
  for await (const bytes of req.body) length += bytes.length;
  req.reply(200, String(length));
};
const deaf = (_req, self) => self.receive();
const total = (frames) => frames.reduce((sum, { size, length }) => sum + (size ?? length), 0);

/** A handler that streams without end, and how many bytes each request has got to write. */
function gusher() {
  const written = [];
  async function handler(req) {
    const index = written.push(0) - 1;
    req.streamReply(200);
    for (; written[index] < 2 ** 25; written[index] += 16_384) await req.streamBody(Buffer.alloc(16_384));
  }
  return { written, handler };
}

test("bodies far larger than any window are echoed whole to Node's client, several at once", async () => {
  const client = await nodeClient(await serve(echo));
  const bodies = [1, 2, 3].map(() => randomBytes(3 << 20));
  const responses = await Promise.all(bodies.map((body) => client.ask('POST /', {}, body)));
  expect(responses.map(({ bytes }, index) => bytes.equals(bodies[index]))).toEqual([true, true, true]);
});

test('handlers that never read get no more than their first window, and block no sibling', async () => {
  const client = await frameClient(await serve({ '/deaf': deaf, '/count': count }));
  for (let id = 1; id < 80; id += 2) client.send(post(id, '/deaf'), data(id, 65_535));
  client.send(post(81, '/count'), data(81, 65_535));
  await client.next('WINDOW_UPDATE', 81);
  client.send(data(81, 65_535, END_STREAM));
  expect((await client.response(81)).body).toBe('131070');
  expect(new Set(client.take('WINDOW_UPDATE').map(({ id }) => id))).toEqual(new Set([0]));
});

test('a reader that stops holds its client at the window', async () => {
  const client = await frameClient(
    await serve((req, self) => req.readBody({ length: 50_000 }).then(() => self.receive())),
  );
  client.send(post(1));
  let [sent, allowed] = [0, 65_535];
  for (let round = 0; round < 10; round++) {
    if (allowed > sent) client.send(data(1, allowed - sent));
    sent = allowed;
    await client.sync();
    allowed += total(client.take('WINDOW_UPDATE', 1));
  }
  expect([allowed - sent, sent > 65_535, sent <= (64 + 64 + 256) * 1024]).toEqual([0, true, true]);
});

test.each([
  [
    'padding',
    (id) => bytes(post(id, '/deaf'), ...Array(200).fill(frame('DATA', PADDED, id, [255], Buffer.alloc(255)))),
  ],
  ['a stream that was reset', (id) => bytes(post(id, '/deaf'), grant(id, 0), data(id, 51_200))],
  ['a request that was answered unread', (id) => bytes(post(id, '/'), data(id, 51_200))],
])('RFC 9113 §6.9: the data of %s is credited to the connection', async (_, make) => {
  const exact = { initialConnectionWindowSize: 65_535, connectionWindowMarginSize: 0 };
  const client = await frameClient(await serve({ '/': hello, '/deaf': deaf }, exact));
  client.send(eachStream(4, make));
  await client.sync();
  expect(total(client.take('WINDOW_UPDATE', 0))).toBeGreaterThan(4 * 51_200 - 16_384);
});

test.each([
  [{}, 1, 262_144 + 1],
  [{ streamWindowMarginSize: 100_000 }, 1, 100_001],
  [{ maxStreamWindowSize: 90_000 }, 1, 90_000 - 65_535],
  [{ streamWindowUpdateThreshold: 65_534 }, 1, 0],
  [{ initialStreamWindowSize: 0 }, 1, 262_144 + 65_536],
  [{}, 0, 0],
  [{ connectionWindowUpdateThreshold: MAX }, 0, 65_535 + 1],
  [{ connectionWindowUpdateThreshold: MAX, connectionWindowMarginSize: 20_000 }, 0, 20_001],
  [{ connectionWindowUpdateThreshold: MAX, maxConnectionWindowSize: 2 ** 20 + 30_000 }, 0, 30_001],
])('with %j, a first read raises the window of stream %i by %i', async (options, id, size) => {
  const client = await frameClient(await serve(count, options));
  client.send(post(1), id === 0 ? data(1, 1) : []);
  await client.sync();
  expect(total(client.take('WINDOW_UPDATE', id))).toBe(size);
});

test('RFC 9113 §6.9.1: data past the window of the connection ends it', async () => {
  const client = await frameClient(await serve(deaf, { maxConnectionWindowSize: 1 }));
  client.send(post(1), post(3), data(1, 65_000), data(3, 1000));
  expect((await client.next('GOAWAY')).code).toBe('FLOW_CONTROL_ERROR');
});

test('a response uses both windows to the last byte, and its trailers wait behind it', async () => {
  const client = await frameClient(
    await serve((req) => {
      req.streamReply(200);
      req.streamBody(Buffer.alloc(100_000));
      req.streamTrailers({ sum: 1 });
    }),
    { window: 70_000 },
  );
  client.send(get(1));
  await client.next('HEADERS');
  for (const [length, more] of [
    [65_535, grant(0, MAX - 65_535)],
    [4465, grant(1, 29_999)],
    [29_999, grant(1, 1)],
  ]) {
    expect((await client.readData(length)).reduce((a, b) => a + b)).toBe(length);
    await client.sync();
    expect(client.take('DATA|HEADERS')).toEqual([]);
    client.send(more);
  }
  expect(await client.response(1)).toEqual({ body: '\0', trailers: { sum: '1' } });
});

test.each([
  [{}, 192],
  [{ maxStreamBufferSize: 0 }, 64],
  [{ maxStreamBufferSize: 2 ** 20 }, 1088],
  [{ maxStreamBufferSize: Infinity, maxConnectionBufferSize: 2 ** 19 }, 576],
])('with %j, a handler whose window is shut waits in its write of KiB %i', async (options, kib) => {
  const { written, handler } = gusher();
  const client = await frameClient(await serve(handler, options), { window: 0 });
  client.send(get(1));
  await eventually(() => written[0] / 1024 + 16).toBe(kib);
  await client.sync();
  expect(written[0] / 1024 + 16).toBe(kib);
});

test('a stream that fills the buffer of the connection holds up no other', async () => {
  const server = await serve({ '/big': (req) => req.reply(200, Buffer.alloc(2 ** 23)), '/': gusher().handler });
  const client = await frameClient(server, { window: 0 });
  client.send(get(1, '/big'), get(3), grant(0, 2 ** 20), grant(3, 2 ** 20));
  expect(await client.readData(2 ** 20, 3)).toHaveLength(64);
});

test('with open windows and a client that does not read, the socket holds the handler back', async () => {
  const { written, handler } = gusher();
  const client = await frameClient(await serve({ '/': handler, '/hello': hello }), { window: MAX });
  client.socket.pause();
  client.send(grant(0, MAX - 65_535), get(1));
  for (let turn = 0; turn < 100; turn++) await settled();
  expect(written[0]).toBeLessThan(2 ** 25);
  client.send(reset(1), get(3, '/hello'));
  client.socket.resume();
  expect((await client.response(3)).body).toBe('hello');
});

test.each([
  ['all its window after a success', 200, {}, 3_000_000],
  ['all its window if it is short', 403, { maxSkipBodyLength: 3_000_000 }, 3_000_000],
  ['no more window after an error', 403, {}, 65_535],
])('the unread rest of a request gets %s', async (_, status, options, window) => {
  const client = await frameClient(await serve((req) => req.reply(status), { lingerTimeout: Infinity, ...options }));
  client.send(post(1, '/', { 'content-length': 3_000_000 }));
  await client.response(1);
  client.send(data(1, 60_000));
  await client.sync();
  expect(client.take('WINDOW_UPDATE', 1).reduce((sum, { size }) => sum + size, 65_535)).toBe(window);
  expect(client.take('RST_STREAM')).toEqual([]);
});

test.each([
  ['pauses for lingerTimeout', { lingerTimeout: 5 }],
  ['goes on for maxLingerTime', { lingerTimeout: Infinity, maxLingerTime: 0 }],
])('RFC 9113 §8.1: an unread request that %s is stopped without error', async (_, options) => {
  const client = await frameClient(await serve(hello, options));
  client.send(post(1));
  expect((await client.response(1)).body).toBe('hello');
  client.send(data(1, 10));
  expect((await client.next('RST_STREAM', 1)).code).toBe('NO_ERROR');
});
