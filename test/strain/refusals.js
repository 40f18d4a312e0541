// A peer goes past each limit on size, count and rate, and keeps going until it is refused.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { deflateRawSync, gzipSync } from 'node:zlib';
import { decompress, open } from 'remuda/client';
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

const MIB = 2 ** 20;
const MOST_SENT = 256 * MIB;
const BOMB = gzipSync(Buffer.alloc(64 * MIB, ' '));
const ignore = () => {};

const repeated = (unit) => {
  const many = Buffer.alloc(unit.length * Math.ceil(16_384 / unit.length), unit, 'latin1');
  return () => many;
};
const status = (code) => ({ answer: `HTTP/1.1 ${code} ` });
const closeCode = (code) => ({ answer: String.fromCharCode(code >> 8, code & 0xff) });
const event = (channel, pattern) => ({ channel, pattern });
const calm = (limit) => event('http2:error', new RegExp(limit));

/** The limit, what is sent first, what is sent again and again, the sign of the refusal, and the server's options. */
const OF_SERVER = [
  ['maxRequestLineLength', 'GET /', repeated('a'), status(414)],
  ['maxEmptyLines', '', repeated('\r\n'), status(400)],
  ['maxHeaderNameLength', 'GET / HTTP/1.1\r\n', repeated('a'), status(431)],
  ['maxHeaderValueLength', 'GET / HTTP/1.1\r\na: ', repeated('a'), status(431)],
  ['maxHeaders', 'GET / HTTP/1.1\r\n', repeated('a: b\r\n'), status(431)],
  ['maxHeadersSize', 'GET / HTTP/1.1\r\n', repeated(`a: ${'b'.repeat(9000)}\r\n`), status(431)],
  ['maxHeaders, of trailers', `${chunked('/read')}0\r\n`, repeated('a: b\r\n'), status(431)],
  [
    'maxHeadersSize, of a part',
    bytes(chunked('/parts', MULTIPART_TYPE), chunk('--b\r\n')),
    repeated(chunk('a: b\r\n')),
    status(413),
  ],
  ['maxChunkLineLength', `${chunked('/read')}1;`, repeated('a'), status(413)],
  [
    'maxBodySize, set to 100 MiB',
    chunked('/read'),
    repeated(chunk('a'.repeat(9000))),
    status(413),
    { maxBodySize: 100 * MIB },
  ],
  ['maxBufferedBodySize', chunked('/json', JSON_TYPE), repeated(chunk('[1]'.repeat(10))), status(413)],
  ['maxFormFields', post('/form', 'a&'.repeat(4 * MIB), FORM_TYPE), undefined, status(413)],
  ['maxFormFields, multipart', chunked('/form', MULTIPART_TYPE), repeated(chunk(PART)), status(413)],
  ['maxSkipBodyLength', head('POST /', 'content-length: 1000000000'), repeated('a'), { answer: 'connection: close' }],
  ['The depth of JSON', post('/json', '['.repeat(8 * MIB), JSON_TYPE), undefined, status(400)],
  ['JSON with a million faults', post('/strings', `[${'1,'.repeat(4 * MIB - 2)}1]`, JSON_TYPE), undefined, status(400)],
  [
    'Just within: JSON of empty objects',
    post('/json', `[${'{},'.repeat((8 * MIB) / 3 - 2)}1]`, JSON_TYPE),
    undefined,
    status(204),
  ],
  ['maxRatio', post('/read', BOMB, 'content-encoding: gzip'), undefined, status(413)],
  ['maxSendQueue', head('GET /unawaited'), undefined, event('process:crash', /maxSendQueue/)],
  ['maxMailbox', head('GET /mailbox'), undefined, status(500)],
  ['backlog', head('GET /feed'), undefined, event('backlog:overflow', /close/)],
  ['The PROXY header', 'PROXY ', repeated('a'), event('listener:handshake_failed', /107/), { proxyHeader: true }],
  ['maxMessageSize', bytes(UPGRADE, wsFrame(2, '', 1)), repeated(wsFrame(0, 'abc', 1)), closeCode(1009)],
  [
    'maxMessageSize, inflated',
    bytes(UPGRADE, wsFrame(0xc2, deflateRawSync(Buffer.alloc(64 * MIB)), 1)),
    undefined,
    closeCode(1009),
  ],
  ['maxConcurrentStreams', PREFACE, (n) => frame(1, 5, 2 * n + 1, block('/wait')), calm('maxResetStreamRate')],
  [
    'maxCancelStreamRate',
    PREFACE,
    (n) => bytes(frame(1, 5, 2 * n + 1, block('/wait')), frame(3, 0, 2 * n + 1, [0, 0, 0, 8])),
    calm('maxCancelStreamRate'),
  ],
  ['maxReceivedFrameRate', PREFACE, repeated(frame(6, 0, 0, '12345678')), calm('maxReceivedFrameRate')],
  [
    'maxHeadersSize, in fragments',
    bytes(PREFACE, frame(1, 1, 1, block('/'))),
    repeated(frame(9, 0, 1)),
    calm('maxHeadersSize'),
  ],
  [
    'maxHeadersSize, decoded',
    bytes(
      PREFACE,
      frame(
        1,
        5,
        1,
        bytes(block('/'), [0x40, 1], 'a', [0x7f, 0x81, 0x1d], 'b'.repeat(3840), Buffer.alloc(12_000, 0xbe)),
      ),
    ),
    undefined,
    event('http:refused', /431/),
  ],
];

const RESPONSE = 'HTTP/1.1 200 OK\r\n';
const body = (connection) => connection.get('/').body();
const firstEvent = (connection) => connection.events('/')[Symbol.asyncIterator]().next();

/** The limit, what a server sends first and then again and again, what the client does, and the code that it gets. */
const OF_CLIENT = [
  ['maxHeaders', RESPONSE, repeated('a: b\r\n'), body, 'PROTOCOL_ERROR'],
  ['maxHeadersSize', `${RESPONSE}a: `, repeated('b'), body, 'PROTOCOL_ERROR'],
  ['maxBufferedBodySize', `${RESPONSE}\r\n`, repeated('a'), body, 'TOO_LARGE'],
  ['maxRatio', bytes(`${RESPONSE}content-encoding: gzip\r\n\r\n`, BOMB), undefined, body, 'TOO_LARGE'],
  ['maxEventSize', `${RESPONSE}content-type: text/event-stream\r\n\r\n`, repeated('data\n'), firstEvent, 'TOO_LARGE'],
  [
    'maxQueue',
    '',
    undefined,
    (connection) => Promise.race(Array.from({ length: 10_001 }, () => body(connection))),
    'QUEUE_FULL',
  ],
];

async function flood(socket, first, next) {
  const write = (data) => new Promise((resolve) => socket.write(data, 'latin1', resolve));
  await write(first);
  for (let round = 0; next && socket.writable && socket.bytesWritten < MOST_SENT; round++)
    await write(next(round)).then(nextTurn);
}

function signOf(socket, { answer, channel, pattern }) {
  return new Promise((resolve) => {
    let heard = '';
    const onEvent = (fields) => pattern.test(Object.values(fields).join()) && resolve();
    if (channel !== undefined) subscribe(`remuda:${channel}`, onEvent);
    socket.once('done', () => channel && unsubscribe(`remuda:${channel}`, onEvent));
    // A peer whose refusal is an event reads nothing.
    if (answer === undefined) return;
    socket.on('data', (data) => {
      heard = heard.slice(-100) + data.latin1Slice();
      if (heard.includes(answer)) resolve();
    });
  });
}

function ofServer([name, first, next, sign, options]) {
  async function run() {
    const server = await site({ shutdown: 'brutal_kill', ...options });
    const socket = connect(server.port, '127.0.0.1').on('error', ignore);
    flood(socket, first, next);
    await signOf(socket, sign);
    socket.destroy().emit('done');
    return () => server.stop();
  }
  return { name, run };
}

function ofClient([name, first, next, act, code]) {
  async function run() {
    const server = createServer((socket) => socket.on('error', ignore).once('data', () => flood(socket, first, next)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const connection = open(`http://127.0.0.1:${server.address().port}`, { contentHandlers: [decompress()] });
    const outcome = await act(connection).catch((error) => error);
    if (outcome?.code !== code) throw new Error(`It gave ${outcome}`);
    return () => server.close(connection.close());
  }
  return { name: `A client's ${name}`, run };
}

async function overfill() {
  const server = await site({ maxConnections: 4000, shutdown: 'brutal_kill' });
  const sockets = [];
  let isRefused = false;
  while (!isRefused) {
    const socket = connect(server.port, '127.0.0.1').on('error', () => {
      isRefused = true;
    });
    sockets.push(socket);
    await once(socket, 'connect').catch(ignore);
  }
  return () => server.stop().then(() => sockets.map((socket) => socket.destroy()));
}

/** `run` resolves at the refusal, with its clean-up. */
export const REFUSALS = [
  ...OF_SERVER.map(ofServer),
  { name: 'maxConnections, set to 4000, and maxQueued', run: overfill },
  ...OF_CLIENT.map(ofClient),
];
