// Servers for the client's tests that use none of the product's code.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { connect, createServer } from 'node:net';
import { open } from 'remuda/client';
import { describe, onTestFinished } from 'vitest';
import { localhost } from './certificates.js';
import { framesOver } from './frame-client.js';
import { ACK, frame, settings } from './frames.js';
import { clientOver } from './raw-client.js';
import { serve } from './servers.js';

export const QUICK = { backoff: { initial: 1, max: 5 } };

/** A connection that is closed after the test. `target` is an origin, or anything with a port. */
export function opened(target, options = {}) {
  const connection = open(typeof target === 'string' ? target : `http://127.0.0.1:${target.port}`, {
    ...QUICK,
    ...options,
  });
  onTestFinished(() => connection.close());
  return connection;
}

/** Defines tests once for each protocol. `start` serves handlers, and opens a connection whose `server` that is. */
export function onBothProtocols(define) {
  describe.each(['http1', 'http2'])('%s', (protocol) => {
    async function start(handlers, options = {}, serverOptions = {}) {
      const server = await serve(handlers, { goawayInitialTimeout: 0, ...serverOptions });
      return Object.assign(opened(server, { protocols: [protocol], ...options }), { server });
    }
    define({ protocol, start });
  });
}

export const failureOf = (promise) =>
  promise.then(
    () => 'no failure',
    (error) => error,
  );

/** Has one of Node's servers listen until the test ends. */
export async function listening(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(server, { port: server.address().port, sockets });
}

/** A server that does only what the test does. `accept` gives the next connection, to be read as text. */
export async function scriptedServer() {
  const [arrived, waiting] = [[], []];
  const server = await listening(
    createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
      (waiting.shift() ?? ((it) => arrived.push(it)))(socket),
    ),
  );
  const next = () => new Promise((resolve) => (arrived.length > 0 ? resolve(arrived.shift()) : waiting.push(resolve)));

  async function accept() {
    const peer = await clientOver(await next());
    return Object.assign(peer, { request: () => peer.readUntil('\r\n\r\n') });
  }

  /** The next connection, as one of HTTP/2 that has had these settings. */
  async function acceptFrames(values = {}) {
    const socket = await next();
    while (socket.read(24) === null) await once(socket, 'readable');
    const peer = framesOver(socket);
    peer.send(settings(values), frame('SETTINGS', ACK, 0));
    return peer;
  }
  return Object.assign(server, { accept, acceptFrames });
}

/** A port on which nothing listens. A connection stays on it, so that no server that asks for port 0 is given it. */
export async function closedPort() {
  const server = await listening(createServer());
  const holder = connect(server.port, '127.0.0.1').on('error', () => {});
  await once(server, 'connection');
  onTestFinished(() => void holder.destroy());
  return server.close();
}

function relay(from, endpoint, onConnect) {
  const to = connect(
    { host: '127.0.0.1', port: Number(endpoint.split(':').at(-1)), allowHalfOpen: true, noDelay: true },
    () => {
      onConnect();
      from.pipe(to).pipe(from);
    },
  );
  to.on('error', () => from.destroy());
  from.on('error', () => {}).on('close', () => to.destroy());
}

/** A proxy that takes any name for this machine, and notes what it is asked. It wants the credentials `é:p@ss`. */
export async function proxyServer(kind) {
  const seen = [];
  const isKnown = (headers) => headers['proxy-authorization'] === `Basic ${Buffer.from('é:p@ss').toString('base64')}`;
  const onConnect = ({ url, headers }, socket) => {
    seen.push({ endpoint: url, headers });
    if (isKnown(headers)) relay(socket, url, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    else socket.end('HTTP/1.1 407 No\r\ncontent-length: 0\r\n\r\n');
  };
  const onStream = (stream, headers) => {
    seen.push({ endpoint: headers[':authority'], headers });
    if (isKnown(headers)) relay(stream, headers[':authority'], () => stream.respond({ ':status': 200 }));
    else stream.on('error', () => {}).respond({ ':status': 407 }, { endStream: true });
  };
  async function onSocks(socket) {
    const ask = async (answer) => socket.write(Buffer.from(answer)) && (await once(socket, 'data'))[0];
    await once(socket, 'data');
    if (!(await ask([5, 2])).includes('p@ss')) return socket.end(Buffer.of(1, 1));
    const request = await ask([1, 0]);
    const host = request[3] === 1 ? request.subarray(4, 8).join('.') : request.subarray(5, -2);
    const endpoint = `${host}:${request.readUInt16BE(request.length - 2)}`;
    seen.push({ endpoint, headers: {} });
    relay(socket, endpoint, () => socket.write(Buffer.of(5, 0, 0, 3, 2, 97, 98, 0, 0)));
  }
  const [scheme, make] = {
    http: ['http', () => createHttpServer().on('connect', onConnect)],
    h2: ['https', () => createSecureServer(localhost).on('stream', onStream)],
    socks: [
      'socks5',
      () => createServer({ allowHalfOpen: true, noDelay: true }, (socket) => onSocks(socket).catch(() => {})),
    ],
  }[kind];
  const { port, sockets } = await listening(make());
  return { seen, sockets, url: `${scheme}://%C3%A9:p%40ss@localhost:${port}` };
}
