// What a whole server spends on an input and on ten times as much, below the limits.
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { site } from './site.js';
import {
  block,
  bytes,
  chunk,
  chunked,
  FORM_TYPE,
  frame,
  head,
  JSON_TYPE,
  MULTIPART_TYPE,
  PART,
  PREFACE,
  post,
  UPGRADE,
  wsFrame,
} from './wire.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const MARK = head('GET /', 'connection: close');
const WS_CLOSE = wsFrame(0x88, '', 1);
const ofHttp1 = (...parts) => ({ input: bytes(...parts, MARK), end: 'connection: close' });
const ofWebSocket = (...frames) => ({ input: bytes(UPGRADE, ...frames, WS_CLOSE), end: '\x88\x00' });
const ofHttp2 = (...frames) => ({ input: bytes(PREFACE, ...frames), end: frame(1, 5, 1, [0x89]).latin1Slice(3) });

/** Each makes an input of scale 1 or 10, and the bytes that show it to have been served. */
export const INPUTS = {
  'A query': (n) => ofHttp1(head(`GET /?${'a=b&'.repeat(190 * n)}`)),
  'A path': (n) => ofHttp1(head(`GET ${'/a%20'.repeat(150 * n)}`)),
  Headers: (n) => ofHttp1(head('GET /', ...times(9 * n, (index) => `x-${index}: ${'v'.repeat(600)}`))),
  Cookies: (n) => ofHttp1(head('GET /', `cookie: ${times(150 * n, (index) => `c${index}=v`).join('; ')}`)),
  'Pipelined requests': (n) => ofHttp1(head('GET /').repeat(200 * n)),
  'Chunks of one byte': (n) => ofHttp1(chunked('/read'), ...times(2000 * n, () => chunk('a')), '0\r\n\r\n'),
  JSON: (n) => ofHttp1(post('/strings', JSON.stringify(times(3000 * n, String)), JSON_TYPE)),
  'A form': (n) => ofHttp1(post('/form', 'name=%C3%A9+b&'.repeat(900 * n), FORM_TYPE)),
  Parts: (n) => ofHttp1(post('/form', `${PART.repeat(300 * n)}--b--`, MULTIPART_TYPE)),
  'A part full of near boundaries': (n) =>
    ofHttp1(post('/form', `${PART}${'\r\n--'.repeat(5000 * n)}\r\n--b--`, MULTIPART_TYPE)),
  'A WebSocket message': (n) => ofWebSocket(wsFrame(0x81, 'é'.repeat(10_000 * n), 1)),
  'WebSocket fragments': (n) =>
    ofWebSocket(wsFrame(1, '', 1), ...times(2000 * n, () => wsFrame(0, 'é', 1)), wsFrame(0x80, '', 1)),
  'Frames of HTTP/2': (n) =>
    ofHttp2(
      frame(1, 4, 1, block('/read', 0x83)),
      ...times(200 * n, () => frame(0, 0, 1, 'a'.repeat(30))),
      frame(0, 1, 1),
    ),
  'A block of HTTP/2': (n) =>
    ofHttp2(frame(1, 5, 1, bytes(block('/read'), ...times(9 * n, () => bytes([0, 1], 'a', [120], 'v'.repeat(120)))))),
};

/** A server whose connections are in memory, so that a byte at a time is exactly that. */
export async function meter() {
  const port = {};
  const transport = {
    name: 'memory',
    async listen(_request, accept) {
      port.accept = accept;
      return { address: { address: '', port: 0 }, close() {} };
    },
  };
  const server = await site({ transport, shutdown: 'brutal_kill' });

  /** The milliseconds that it takes to serve `input`, arriving in pieces of `size`. */
  async function time({ input, end }, size) {
    const copy = Buffer.from(input);
    let heard = '';
    function write(data, _encoding, done) {
      heard += data.latin1Slice();
      done();
    }
    const stream = new Duplex({ read() {}, write });
    const began = performance.now();
    port.accept(stream);
    for (let at = 0; at < copy.length; at += size) await nextTurn(stream.push(copy.subarray(at, at + size)));
    while (!heard.includes(end) && !stream.writableEnded) await nextTurn();
    const spent = performance.now() - began;
    stream.destroy();
    if (!heard.includes(end) || /HTTP\/1.1 [45]/.test(heard))
      throw new Error(`It was answered ${JSON.stringify(heard.slice(0, 200))}`);
    return spent;
  }
  return { time, stop: () => server.stop() };
}
