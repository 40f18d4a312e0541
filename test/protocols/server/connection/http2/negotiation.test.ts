import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { expect, test } from 'vitest';
import { localhost } from '../../../../support/certificates.js';
import { frameClient, framesOver, silentClient } from '../../../../support/frame-client.js';
import { block, bytes, fieldsOf, frame, get, headers, PREFACE, settings } from '../../../../support/frames.js';
import { eventsOn } from '../../../../support/logs.js';
import { nodeClient } from '../../../../support/node-client.js';
import { settled } from '../../../../support/processes.js';
import { ask, head, rawClient, tlsClient } from '../../../../support/raw-client.js';
import { hello, serve } from '../../../../support/servers.js';

const version = (req) => req.reply(200, `${req.version} ${req.scheme}`);
const UPGRADE = ['connection: Upgrade, HTTP2-Settings', 'upgrade: h2c'];
const offer = (values = {}) => `http2-settings: ${settings(values).subarray(9).toString('base64url')}`;

test('one plain port serves HTTP/1.1, and HTTP/2 by prior knowledge however its preface is split', async () => {
  const server = await serve(version);
  expect((await ask(server, 'GET /')).body).toBe('HTTP/1.1 http');
  const client = await silentClient(server);
  for (const byte of PREFACE) {
    client.send([byte]);
    await settled();
  }
  client.send(settings(), get(1));
  expect((await client.response(1)).body).toBe('HTTP/2 http');
});

test('HTTP/2 may follow a PROXY header in the same packet', async () => {
  const client = await silentClient(
    await serve((req) => req.reply(200, req.proxy.source.address), { proxyHeader: true }),
  );
  client.send('PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n', PREFACE, settings(), get(1));
  expect((await client.response(1)).body).toBe('192.0.2.1');
});

test('over TLS, ALPN chooses by the order of protocols, which can be changed live', async () => {
  const server = await serve(version, { tls: localhost });
  const chosen = async () => (await tlsClient(server, { ALPNProtocols: ['http/1.1', 'h2'] })).socket.alpnProtocol;
  expect((await (await nodeClient(server, { secure: true })).ask('GET /')).body).toBe('HTTP/2 https');
  expect(await chosen()).toBe('h2');
  await server.setProtocolOptions({ protocols: ['http1', 'http2'] });
  expect(await chosen()).toBe('http/1.1');
});

test('RFC 9113 §9.2: TLS before 1.2 is inadequate', async () => {
  const old = { minVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' };
  const errors = eventsOn('http2:error');
  const server = await serve(version, { tls: { ...localhost, ...old } });
  await (await tlsClient(server, { ...old, maxVersion: 'TLSv1.1', ALPNProtocols: ['h2'] })).readToEnd();
  expect(errors).toMatchObject([{ code: 'INADEQUATE_SECURITY' }]);
});

test('the preface gets a 505 over TLS without ALPN, after a request, and where HTTP/2 is off', async () => {
  const used = await rawClient(await serve(version));
  await used.ask(head('GET /'));
  const clients = [
    used,
    await tlsClient(await serve(version, { tls: localhost })),
    await rawClient(await serve(version, { protocols: ['http1'] })),
  ];
  for (const client of clients) expect((await client.ask(PREFACE)).status).toBe(505);
});

test('where HTTP/1 is off, its requests get a GOAWAY', async () => {
  const client = await silentClient(await serve(version, { protocols: ['http2'] }));
  client.send(head('GET /'));
  expect((await client.next('GOAWAY')).code).toBe('PROTOCOL_ERROR');
});

test('RFC 7540 §3.2: an upgraded request is answered on stream 1, under the settings that it offered', async () => {
  const { socket } = await rawClient(await serve(version));
  socket.removeAllListeners('data').write(head('GET /', ...UPGRADE, offer({ window: 6 })));
  const [first] = await once(socket, 'data');
  // The first frames may or may not come in the same read.
  const [switching, rest = ''] = first.split(/(?<=\r\n\r\n)(.*)/s);
  expect(switching).toBe('HTTP/1.1 101 Switching Protocols\r\nupgrade: h2c\r\nconnection: upgrade\r\n\r\n');
  const client = framesOver(new Duplex({ read() {}, write: (bytes, _, done) => socket.write(bytes, done) }));
  const pass = (more) => client.socket.push(bytes(more));
  socket.on('data', pass);
  pass(rest);
  await client.next('HEADERS', 1);
  expect(client.take('DATA')).toEqual([]);
  client.send(PREFACE, settings());
  expect(await client.readData(6)).toEqual([6]);
  client.send(settings({ window: 99 }), get(3));
  expect([(await client.response(1)).body, (await client.response(3)).body]).toEqual([' http', 'HTTP/2 http']);
});

test.each([
  ['has a body', [...UPGRADE, offer(), 'content-length: 1'], {}],
  ['offers no settings', UPGRADE, {}],
  ['offers settings twice', [...UPGRADE, offer({ push: 0 }), offer({ push: 0 })], {}],
  ['offers a bad setting', [...UPGRADE, offer({ push: 2 })], {}],
  ['does not name its settings in connection', ['connection: upgrade', 'upgrade: h2c', offer()], {}],
  ['asks for h2', [UPGRADE[0], 'upgrade: h2', offer()], {}],
  ['meets h2cUpgrade: false', [...UPGRADE, offer()], { h2cUpgrade: false }],
  ['comes over TLS', [...UPGRADE, offer()], { tls: localhost }],
])('an upgrade that %s is served in HTTP/1.1', async (_, lines, options) => {
  const client = await (options.tls ? tlsClient : rawClient)(await serve(version, options));
  expect((await client.ask(head('POST /', ...lines))).body).toMatch('HTTP/1.1');
});

test('the options become settings', async () => {
  expect(await frameClient(await serve(hello))).toMatchObject({
    settings: { streams: 100, list: 65_536, connect: 1 },
    firstGrant: 2 ** 20 - 65_535,
  });
  const server = await serve(hello, {
    maxConcurrentStreams: Infinity,
    enableConnectProtocol: false,
    initialConnectionWindowSize: 70_000,
    initialStreamWindowSize: 1,
    maxDecodeTableSize: 2,
    maxFrameSizeReceived: 20_000,
    maxHeadersSize: 500,
  });
  const client = await frameClient(server);
  expect([client.settings, client.firstGrant]).toEqual([{ window: 1, table: 2, frame: 20_000, list: 500 }, 4465]);
  client.send(frame(0xfa, 0, 0, Buffer.alloc(20_000)));
  client.send(headers(1, bytes([0x22], block(fieldsOf('CONNECT /', { ':protocol': 'websocket' })))));
  expect((await client.response(1)).reset).toBe('PROTOCOL_ERROR');
  client.send(headers(3, bytes([0x23])));
  expect((await client.next('GOAWAY')).code).toBe('COMPRESSION_ERROR');
});

test.each([
  ['maxEncodeTableSize', { maxEncodeTableSize: 0 }, {}],
  ["the client's setting", {}, { table: 0 }],
])('a table of 0, by %s, is announced and never used', async (_, options, values) => {
  const client = await frameClient(await serve(hello, options), values);
  client.send(get(1), get(3));
  const [first, second] = [(await client.next('HEADERS')).block, (await client.next('HEADERS')).block];
  expect(first[0]).toBe(0x20);
  expect(second.length).toBeGreaterThan(40);
});

test.each([
  [{ initialConnectionWindowSize: 65_534 }, 'initialConnectionWindowSize'],
  [{ maxFrameSizeReceived: 2 ** 24 }, 'maxFrameSizeReceived'],
  [{ maxResetStreamRate: [10, 10_000] }, 'maxResetStreamRate'],
  [{ protocols: [] }, 'protocols'],
])('%j fails the start by name', async (options, name) => {
  await expect(serve(hello, options)).rejects.toThrow(`option "${name}"`);
});
