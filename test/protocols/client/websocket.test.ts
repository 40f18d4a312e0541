import { createHash, randomBytes } from 'node:crypto';
import { HttpError, websocket } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { authority, localhost } from '../../support/certificates.js';
import { failureOf, onBothProtocols, opened, scriptedServer } from '../../support/peers.js';
import { gate, puppet, settled } from '../../support/processes.js';
import { serve } from '../../support/servers.js';
import { wsFrame } from '../../support/websocket.js';

const echoing = (options = {}) =>
  websocket({ frame: (_, { data }, ws) => (data === 'bye' ? ws.close(4000, 'asked') : ws.send(data)), ...options });

onBothProtocols(({ start }) => {
  test('messages are echoed, compressed, under a sub-protocol, until the server closes', async () => {
    const connection = await start(echoing({ compress: true, protocols: ['b'] }));
    const ws = connection.websocket('/', { compress: true, protocols: ['a', 'b'] });
    expect(() => ws.send('early')).toThrow(expect.objectContaining({ code: 'NOT_OPEN', kind: 'down' }));
    await ws.opened();
    const [text, bytes] = ['é'.repeat(200_000), randomBytes(300_000)];
    for (const data of [text, bytes, 'bye']) await ws.send(data);
    const seen = [];
    for await (const message of ws) seen.push(message);
    expect([seen[1].frame.data === text, bytes.equals(seen[2].frame.data), seen.length]).toEqual([true, true, 4]);
    expect([seen[0], seen[3]]).toMatchObject([
      { type: 'upgrade', protocol: 'b', headers: { 'sec-websocket-extensions': expect.stringContaining('deflate') } },
      { type: 'close', code: 4000, reason: 'asked', reconnects: false },
    ]);
    expect(() => ws.send('late')).toThrow('it has closed');
  });

  test("a sub-protocol's handler turns frames into values, which reach replyTo", async () => {
    const self = await puppet();
    const json = ({ emit, send }) => send('[1,2]') ?? (({ data }) => JSON.parse(data).forEach(emit));
    const ws = (await start(echoing({ protocols: ['json'] }))).websocket('/', {
      protocols: { json },
      replyTo: self.pid,
    });
    expect([await self.receive(), await self.receive(), await self.receive()]).toMatchObject([
      { type: 'upgrade' },
      { type: 'content', value: 1 },
      { value: 2 },
    ]);
    ws.send('not JSON');
    expect(await self.receive()).toMatchObject({ type: 'error', error: { code: 'BAD_CONTENT' } });
  });

  test('a refusal is an error with its status', async () => {
    const ws = (await start(() => Promise.reject(new HttpError(401)))).websocket('/', { reconnect: true });
    expect(await failureOf(ws.opened())).toMatchObject({ code: 'UPGRADE_REFUSED', status: 401 });
  });

  test('it upgrades again after a loss if asked to, and refuses to send meanwhile', async () => {
    const connection = await start(echoing());
    const ws = connection.websocket('/', { reconnect: { initial: 1 } });
    await ws.next();
    for (const pid of connection.server.connections()) pid.kill();
    expect([await ws.next(), ws.isOpen]).toMatchObject([{ type: 'close', reconnects: true }, false]);
    await ws.opened();
    ws.send('again');
    expect([await ws.next(), await ws.next()]).toMatchObject([{ type: 'upgrade' }, { frame: { data: 'again' } }]);
    await ws.close();
    expect([await ws.next(), await ws.next()]).toMatchObject([
      { type: 'close', code: 1000, reconnects: false },
      undefined,
    ]);
  });

  test.each([
    ['its connection shuts down', ({ connection }) => connection.shutdown()],
    ['its replyTo ends', ({ self }) => self.pid.kill()],
    ['its signal aborts', ({ abort }) => abort.abort()],
  ])('it closes with 1001 when %s', async (_, end) => {
    const [closed, self, abort] = [gate(), await puppet(), new AbortController()];
    const connection = await start(echoing({ terminate: (_state, _reason, { code }) => closed.open(code) }));
    await connection.websocket('/', { replyTo: self.pid, signal: abort.signal, reconnect: true }).opened();
    await end({ connection, self, abort });
    expect(await closed).toBe(1001);
  });

  test('a reader that pauses holds the server back, and loses nothing', async () => {
    let sent = 0;
    const init = async (_, ws) => {
      for (; sent < 512; sent++) await ws.send(Buffer.alloc(1 << 16, sent));
      ws.close();
    };
    const ws = (await start(websocket({ init }))).websocket('/');
    await ws.opened();
    for (let turn = 0; turn < 100; turn++) await settled();
    expect(sent).toBeLessThan(512);
    let count = 0;
    for await (const { frame } of ws) if (frame?.data[0] === count % 256) count++;
    expect(count).toBe(512);
  });
});

test('a server of HTTP/2 that takes no upgrade is asked over HTTP/1.1', async () => {
  const { port } = await serve(websocket({ init: (req, ws) => ws.send(req.version) }), {
    tls: localhost,
    enableConnectProtocol: false,
  });
  const connection = opened(`wss://localhost:${port}`, { tls: { ca: authority.cert } });
  const ws = connection.websocket('/');
  expect([await connection.up(), (await ws.next()).type, (await ws.next()).frame.data]).toEqual([
    'http2',
    'upgrade',
    'HTTP/1.1',
  ]);
  expect(await connection.shutdown()).toEqual({ kind: 'normal' });
});

describe('against a server that is scripted', () => {
  async function answered(lines, options = {}) {
    const server = await scriptedServer();
    const [ws, peer] = [opened(server).websocket('/', { closeTimeout: 1, ...options }), await server.accept()];
    const [, key] = /key: (.*)\r/.exec(await peer.request());
    const accept = createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');
    const fields = Object.entries({
      upgrade: 'WebSocket',
      connection: 'upgrade',
      'sec-websocket-accept': accept,
      ...(typeof lines === 'function' ? lines(accept) : lines),
    });
    peer.send(`HTTP/1.1 101 OK\r\n${fields.map((pair) => `${pair.join(': ')}\r\n`).join('')}\r\n`);
    return { ws, peer };
  }

  test('headers that are repeated or padded have their one meaning', async () => {
    const lines = (accept) => ({
      Upgrade: 'websocket ',
      'Sec-WebSocket-Accept': `\t${accept}`,
      'sec-websocket-protocol': 'b, b',
      'sec-websocket-extensions': 'permessage-deflate;, permessage-deflate',
    });
    const { ws } = await answered(lines, { protocols: ['a', 'b'], compress: true });
    expect(await ws.next()).toMatchObject({ type: 'upgrade', protocol: 'b' });
  });

  test('an empty sec-websocket-protocol chooses none', async () => {
    const { ws } = await answered({ 'sec-websocket-protocol': '' });
    expect(await ws.next()).toMatchObject({ type: 'upgrade', protocol: undefined });
  });

  test.each([
    [{ 'Sec-WebSocket-Accept': 'other' }, 'BAD_RESPONSE'],
    [{ 'sec-websocket-protocol': 'a, b' }, 'BAD_RESPONSE'],
    [{ Upgrade: 'h2c' }, 'PROTOCOL_ERROR'],
  ])('two answers that differ, as with %j, fail the upgrade', async (lines, code) => {
    const { ws } = await answered(lines, { protocols: ['a', 'b'] });
    expect(await failureOf(ws.opened())).toMatchObject({ code });
  });

  test.each(['accept', 'protocol', 'extensions'])('a wrong sec-websocket-%s fails the upgrade', async (name) => {
    const { ws } = await answered({ [`sec-websocket-${name}`]: 'permessage-deflate' });
    expect(await failureOf(ws.opened())).toMatchObject({
      code: 'BAD_RESPONSE',
      message: expect.stringContaining(name),
    });
  });

  test.each([
    ['a masked frame', wsFrame('text', 'a'), {}, 1002],
    ['a large one', wsFrame('text', 'abc', { masked: false }), { maxMessageSize: 2 }, 1009],
    ['silence', '', { pingInterval: 5 }, 1006],
  ])('%s closes it', async (_, bytes, options, code) => {
    const { ws, peer } = await answered({}, options);
    peer.socket.write(bytes);
    expect([await ws.next(), await ws.next()]).toMatchObject([{ type: 'upgrade' }, { type: 'close', code }]);
  });
});
