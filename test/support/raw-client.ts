import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { onTestFinished } from 'vitest';
import { authority } from './certificates.js';

/** A client that sends bytes as they are, and reads responses without any of the product's code. */
export function rawClient({ port }, options = {}) {
  return clientOver(connect({ host: '127.0.0.1', port, noDelay: true, ...options }), 'connect');
}

/** The same over TLS. The server must be signed by the tests' authority, for `localhost` unless `options` differ. */
export function tlsClient({ port }, options = {}) {
  const defaults = { host: '127.0.0.1', port, ca: authority.cert, servername: 'localhost' };
  return clientOver(connectTls({ ...defaults, ...options }), 'secureConnect');
}

export async function clientOver(socket, readyEvent) {
  onTestFinished(() => {
    socket.destroy();
  });
  let buffer = '';
  let ended = false;
  let wake = () => {};
  const end = () => {
    ended = true;
    wake();
  };
  socket.setEncoding('latin1');
  socket.on('data', (text) => {
    buffer += text;
    wake();
  });
  socket.on('end', end).on('close', end);
  if (readyEvent) await once(socket, readyEvent);

  async function take(find) {
    for (;;) {
      const length = find();
      if (length !== undefined) {
        const taken = buffer.slice(0, length);
        buffer = buffer.slice(length);
        return taken;
      }
      if (ended) throw new Error(`The connection closed; unread: ${JSON.stringify(buffer.slice(0, 200))}`);
      await new Promise((resolve) => {
        wake = resolve;
      });
    }
  }

  const client = {
    socket,
    error: undefined,
    send: (text) => socket.write(text, 'latin1'),
    read: (length) => take(() => (buffer.length >= length ? length : undefined)),
    readUntil: (mark) => take(() => (buffer.includes(mark) ? buffer.indexOf(mark) + mark.length : undefined)),
    readToEnd: () => take(() => (ended ? buffer.length : undefined)),

    async head() {
      const [statusLine, ...lines] = (await client.readUntil('\r\n\r\n')).trimEnd().split('\r\n');
      const headers = Object.fromEntries(
        lines.map((line) => line.split(/: (.*)/s, 2)).map(([name, value]) => [name.toLowerCase(), value]),
      );
      return { status: Number(statusLine.split(' ')[1]), headers, lines };
    },

    async response() {
      const head = await client.head();
      if (head.status === 204 || head.status === 304) return { ...head, body: '' };
      if (head.headers['content-length']) return { ...head, body: await client.read(+head.headers['content-length']) };
      if (!head.headers['transfer-encoding']) return { ...head, body: await client.readToEnd() };
      let body = '';
      for (;;) {
        const size = Number.parseInt(await client.readUntil('\r\n'), 16);
        if (size === 0) break;
        body += (await client.read(size + 2)).slice(0, -2);
      }
      const trailers = [];
      for (let line = await client.readUntil('\r\n'); line !== '\r\n'; line = await client.readUntil('\r\n')) {
        trailers.push(line.trimEnd());
      }
      return { ...head, body, trailers };
    },

    ask(request) {
      client.send(request);
      return client.response();
    },
  };
  socket.on('error', (error) => {
    client.error = error;
  });
  return client;
}

/** The head of an HTTP/1.1 request, from `'GET /path'` and header lines. */
export function head(request, ...lines) {
  return [`${request} HTTP/1.1`, 'host: a', ...lines, '', ''].join('\r\n');
}

/** Sends one request on a connection of its own. */
export async function ask(server, request, ...lines) {
  return (await rawClient(server)).ask(head(request, ...lines));
}
