import { once } from 'node:events';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { buildProxyHeader } from 'remuda/listener';
import { describe, expect, test } from 'vitest';
import { localhost } from '../../support/certificates.js';
import { eventsOn } from '../../support/logs.js';
import { eventually, settled } from '../../support/processes.js';
import { head, rawClient, tlsClient } from '../../support/raw-client.js';
import { hello, listen, serve } from '../../support/servers.js';

const source = { address: '192.0.2.1', port: 1234 };
const header = (version) =>
  buildProxyHeader({
    version,
    command: 'proxy',
    source,
    destination: source,
    ...(version === 2 && { checksum: true }),
  });
const whoami = (req) => req.reply(200, `${req.scheme} ${req.proxy.source?.address} via ${req.peer.address}`);

/** A stream to `server` whose first write has `prefix` in the same packet. */
function prefixed(server, prefix) {
  const socket = connect(server.port, '127.0.0.1').on('error', () => {});
  let pending = prefix;
  const write = (bytes, _, done) => {
    socket.write(Buffer.concat([pending, bytes]), done);
    pending = Buffer.alloc(0);
  };
  const stream = new Duplex({ read() {}, write, destroy: (error, done) => socket.destroy() && done(error) });
  socket.on('data', (bytes) => stream.push(bytes));
  return stream;
}

describe.each([1, 2])('a version %i header', (version) => {
  test.each(['http', 'https'])('is read ahead of %s in the same packet', async (scheme) => {
    const server = await serve(whoami, { proxyHeader: true, tls: scheme === 'https' ? localhost : undefined });
    const client =
      scheme === 'https'
        ? await tlsClient(server, { socket: prefixed(server, header(version)) })
        : await rawClient(server);
    const ahead = scheme === 'https' ? '' : header(version).toString('latin1');
    expect((await client.ask(ahead + head('GET /'))).body).toBe(`${scheme} 192.0.2.1 via 127.0.0.1`);
  });

  test.each(['http', 'https'])('is read ahead of %s a byte at a time', async (scheme) => {
    const server = await serve(whoami, { proxyHeader: true, tls: scheme === 'https' ? localhost : undefined });
    const plain = await rawClient(server);
    for (const byte of header(version)) {
      plain.socket.write(Buffer.of(byte));
      await settled();
    }
    const client = scheme === 'https' ? await tlsClient(server, { socket: plain.socket }) : plain;
    expect((await client.ask(head('GET /'))).body).toBe(`${scheme} 192.0.2.1 via 127.0.0.1`);
  });
});

test("a balancer's health checks pass, with a request or without", async () => {
  const failures = eventsOn('listener:handshake_failed');
  const server = await serve(whoami, { proxyHeader: true });
  for (const check of ['PROXY UNKNOWN\r\n', buildProxyHeader({ version: 2, command: 'local' }).toString('latin1')]) {
    expect((await (await rawClient(server)).ask(check + head('GET /'))).body).toBe('http undefined via 127.0.0.1');
    const bare = await rawClient(server);
    bare.socket.end(check, 'latin1');
    expect(await bare.readToEnd()).toBe('');
  }
  expect(failures).toEqual([]);
});

test.each([
  ['a missing PROXY header', { proxyHeader: true }, head('GET /'), 'proxy'],
  ['a stalled PROXY header', { proxyHeader: true, handshakeTimeout: 20 }, 'PROXY ', 'proxy'],
  ['plain text to a TLS port', { tls: localhost }, head('GET /'), 'tls'],
  ['a stalled TLS handshake', { tls: localhost, handshakeTimeout: 20 }, '\x16\x03', 'tls'],
])('%s closes quietly, with an event, and never reaches the protocol', async (_, options, text, stage) => {
  const failures = eventsOn('listener:handshake_failed');
  const client = await rawClient(await listen(() => expect.fail(), options));
  const peer = { address: '127.0.0.1', port: client.socket.localPort };
  client.send(text);
  expect(await client.readToEnd()).toBe('');
  await eventually(() => failures).toMatchObject([{ stage, peer, error: expect.any(Error) }]);
});

test('a stalled handshake has a process of its own, and holds up no other client, no drain and no stop', async () => {
  const server = await serve(hello, { tls: localhost, handshakeTimeout: Infinity, shutdown: 'infinity' });
  await rawClient(server);
  expect((await (await tlsClient(server)).ask(head('GET /', 'connection: close'))).body).toBe('hello');
  await server.waitForConnections('==', 1);
  expect((await server.drain({ idleGrace: 10, timeout: Infinity })).forced).toEqual([]);

  await server.start();
  (await rawClient(server)).send('\x16\x03');
  await server.waitForConnections('==', 1);
  await server.stop();
  expect(server.connectionCount).toBe(0);
});

const STAGES = {
  'before the PROXY header': () => {},
  'in the PROXY header': (socket) => socket.write(header(2).subarray(0, 20)),
  'before TLS': (socket) => socket.write(header(2)),
  'in the TLS hello': (socket) => socket.write(Buffer.concat([header(2), Buffer.from('16030100ff01', 'hex')])),
  async 'in the request head'(socket) {
    socket.write(header(1));
    const secure = connectTls({ socket, rejectUnauthorized: false }).on('error', () => {});
    await once(secure, 'secureConnect');
    await new Promise((resolve) => secure.write('GET / HT', resolve));
  },
};

test.each(Object.keys(STAGES))('a reset %s ends that connection alone, and logs nothing', async (stage) => {
  const server = await serve(hello, {
    proxyHeader: true,
    tls: localhost,
    handshakeTimeout: Infinity,
    requestTimeout: Infinity,
  });
  const bystander = await tlsClient(server, { socket: prefixed(server, header(1)) });
  const socket = connect(server.port, '127.0.0.1').on('error', () => {});
  await server.waitForConnections('==', 2);
  await STAGES[stage](socket);
  await settled();
  socket.resetAndDestroy();
  await server.waitForConnections('==', 1);
  expect((await bystander.ask(head('GET /'))).body).toBe('hello');
});

test('a record that is damaged after the handshake closes the connection', async () => {
  const server = await serve(hello, { tls: localhost, requestTimeout: Infinity, idleTimeout: Infinity });
  const raw = connect(server.port, '127.0.0.1').on('error', () => {});
  const relay = new Duplex({ read() {}, write: (bytes, _, done) => raw.write(bytes, done) });
  raw.on('data', (bytes) => relay.push(bytes));
  await (await tlsClient(server, { socket: relay })).ask(head('GET /'));
  raw.write(Buffer.from(`1703030020${'00'.repeat(32)}`, 'hex'));
  await server.waitForConnections('==', 0);
  expect(server.connections()).toEqual([]);
  raw.destroy();
});

async function startTls(socket) {
  await socket.read({ length: 8 });
  socket.send('go');
  if (await socket.upgradeToTls(localhost)) await socket.send(`${await socket.read()} over ${socket.tls.version}`);
}

test('a plain connection upgrades to TLS, after what it had sent', async () => {
  const plain = await rawClient(await listen(startTls));
  plain.send('STARTTLS');
  expect(await plain.read(2)).toBe('go');
  const secure = await tlsClient({}, { socket: plain.socket });
  secure.send('secret');
  expect(await secure.readToEnd()).toBe('secret over TLSv1.3');
});

test('plain text that is slipped in behind the upgrade never passes for secure', async () => {
  const plain = await rawClient(await listen(startTls));
  plain.send('STARTTLSinjected command');
  expect(await plain.readToEnd()).not.toContain('injected');
});
