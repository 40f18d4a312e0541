import { connect } from 'node:net';
import { Duplex, Transform } from 'node:stream';
import { tcp } from 'remuda/listener';
import { localhost } from './certificates.js';
import { tempFile } from './files.js';
import { clientOver, rawClient, tlsClient } from './raw-client.js';

const flip = () =>
  new Transform({
    transform: (bytes, _, done) =>
      done(
        null,
        bytes.map((byte) => byte ^ 0xff),
      ),
  });

/** A stream whose bytes are inverted on the way in and out. */
function inverted(socket) {
  const writable = flip();
  writable.pipe(socket);
  const outer = Duplex.from({ writable, readable: socket.pipe(flip()) });
  socket.on('error', (error) => outer.destroy(error));
  return outer.on('close', () => socket.destroy());
}

/** For each transport: the listener's options, and how to reach it. */
export const TRANSPORTS = {
  TCP: { options: () => ({}), connect: rawClient },
  TLS: { options: () => ({ tls: localhost }), connect: tlsClient },
  'a Unix socket': {
    options: () => ({ port: undefined, host: undefined, path: tempFile('socket') }),
    connect: (server, options) => rawClient(server, { path: server.address.address, ...options }),
  },
  "a user's transport": {
    options: () => ({ transport: { ...tcp, name: 'inverted', handshake: async (stream) => inverted(stream) } }),
    connect: async (server) =>
      clientOver(inverted(connect({ port: server.port, host: '127.0.0.1', allowHalfOpen: true }))),
  },
};
