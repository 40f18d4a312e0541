import { once } from 'node:events';
import { connect } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { authority } from './certificates.js';

/** A session of Node's own HTTP/2 client, whose `ask` resolves with a whole response. */
export async function nodeClient({ port }, { secure = false, ...options } = {}) {
  const url = `${secure ? 'https' : 'http'}://127.0.0.1:${port}`;
  const session = connect(url, { ca: authority.cert, servername: 'localhost', ...options });
  onTestFinished(() => session.destroy());
  await once(session, 'remoteSettings');
  session.on('error', () => {});

  async function ask(line, headers = {}, body?) {
    const [method, path] = line.split(' ');
    const stream = session.request({ ':method': method, ':path': path, ...headers }, { endStream: body === undefined });
    const result = { informed: [] };
    stream.on('headers', (fields) => result.informed.push(fields));
    stream.on('response', (fields) => Object.assign(result, { status: fields[':status'], headers: fields }));
    stream.on('trailers', (trailers) => Object.assign(result, { trailers }));
    if (body !== undefined) stream.end(body);
    const bytes = await buffer(stream);
    return { ...result, bytes, body: bytes.toString() };
  }
  return Object.assign(session, { ask });
}
