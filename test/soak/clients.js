// Node's own clients behind one interface: `send` resolves with a response's status, headers and stream.
import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { connect } from 'node:net';

const ignore = () => {};

function http1Client(origin) {
  const { Agent, request } = origin.startsWith('https') ? https : http;
  const agent = new Agent({ keepAlive: true, maxSockets: 1, rejectUnauthorized: false });
  return {
    concurrency: 1,
    async send(method, path, headers, body) {
      const outgoing = request(origin + path, { method, headers, agent })
        .on('error', ignore)
        .end(body);
      const [stream] = await once(outgoing, 'response');
      return { status: stream.statusCode, headers: stream.headers, stream: stream.on('error', ignore) };
    },
    close: () => agent.destroy(),
  };
}

function http2Client(origin) {
  const session = http2.connect(origin, { rejectUnauthorized: false }).on('error', ignore);
  // Over TLS, Node's client can miss a reset that meets one of its writes.
  session.setTimeout(5000, () => session.destroy(new Error('The session fell silent')));
  return {
    concurrency: 6,
    send(method, path, headers, body) {
      const stream = session.request(
        { ':method': method, ':path': path, ...headers },
        { endStream: body === undefined },
      );
      if (body !== undefined) stream.end(body);
      return new Promise((resolve, reject) => {
        stream.on('response', (head) => resolve({ status: head[':status'], headers: head, stream }));
        stream.on('error', reject).on('close', () => reject(new Error('The stream closed with no response')));
      });
    },
    close: () => session.destroy(),
  };
}

export const CLIENTS = { 'HTTP/1.1': http1Client, 'HTTP/2': http2Client };

/** Sends the beginning of something, and resets the connection. */
export async function sendAndReset(port, text) {
  const socket = connect(port, '127.0.0.1').on('error', ignore);
  await new Promise((resolve) => socket.write(text, resolve));
  socket.resetAndDestroy();
}
