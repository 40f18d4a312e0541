// Inputs with the right structure, and odd values in it.
import { deflateRawSync } from 'node:zlib';
import { blockBound, Encoder } from '../../dist/protocols/wire/http2/hpack/encoder.js';
import { encodeFrame } from '../../dist/protocols/wire/websocket/frames.js';
import { bytes } from './mutate.js';

const word = (n) => [n >>> 24, n >>> 16, n >>> 8, n];
const INNER_REQUEST = 'GET /inner HTTP/1.1\r\nhost: a\r\n\r\n';

export function http1Messages(random, startLine) {
  const end = () => random.mostly('\r\n', '\r\n', '\r\n', '\r\n', '\n', '\r', '\r\n ', '\r\r\n');
  const field = (name, value) =>
    `${random.mostly(name, name.toUpperCase(), `${name} `)}:${random.mostly(' ', '', '\t ')}${value}${random.mostly('', ' ', '\t')}${end()}`;
  const number = (text) => random.mostly(text, `0${text}`, `+${text}`, `${text},${text}`, `0x${text}`, `${text} `);
  const extension = () => random.mostly('', ';a', ';a=b', ';a="\\"b"', ' ;a', ';a="\n"', ';');
  const content = () => random.pick(['a', 'hello', '0\r\n\r\n', INNER_REQUEST]);
  const chunk = (data) => `${number(data.length.toString(16))}${extension()}${end()}${data}${end()}`;
  const OTHERS = [
    ['connection', 'keep-alive'],
    ['connection', 'close'],
    ['expect', '100-continue'],
    ['cookie', 'a=b'],
    ['upgrade', 'h2c'],
    ['connection', 'upgrade'],
    ['set-cookie', 'a=b'],
  ];

  function message() {
    const isChunked = random.oneIn(2);
    const trailers = random.mostly('', field('sum', '1'), field('content-length', '3'));
    const body = isChunked
      ? `${random.some(0, 3, () => chunk(content())).join('')}0${extension()}${end()}${trailers}${end()}`
      : content();
    const length = field('content-length', number(String(body.length)));
    const coding = field(
      'transfer-encoding',
      random.mostly('chunked', 'Chunked', 'gzip, chunked', 'chunked, gzip', 'identity', '', ',chunked'),
    );
    const framing = random.mostly(isChunked ? coding : length, coding + length, length + coding, length + length, '');
    const others = random.mostly('', ...OTHERS.map(([name, value]) => field(name, value)));
    return `${random.mostly('', '\r\n')}${startLine(random)}${end()}${field('host', 'a:80')}${others}${framing}${end()}${body}`;
  }
  return bytes(...random.some(1, 3, message));
}

export function requestLine(random) {
  const target = random.mostly('/a/b?c=d', '*', 'http://a/b', '//', 'a:1');
  return `${random.pick(['GET', 'POST', 'PUT', 'HEAD', 'OPTIONS'])} ${target} HTTP/${random.mostly('1.1', '1.0', '1.2', '2.0')}`;
}

export function statusLine(random) {
  return `HTTP/${random.mostly('1.1', '1.0')} ${random.mostly(200, 100, 101, 103, 204, 304, 999)}${random.pick([' OK', ''])}`;
}

export function fieldBlock(random, encoder, fields) {
  const EXTRAS = [
    ['content-length', '5'],
    ['te', 'trailers'],
    ['cookie', 'a=b'],
    ['x-long', 'y'.repeat(200)],
    ['connection', 'x'],
    [':protocol', 'websocket'],
    ['constructor', ''],
    ['expect', '100-continue'],
  ];
  const list = [...Object.entries(fields), ...random.some(0, 2, () => random.mostly(['x-a', 'b'], ...EXTRAS))].flat();
  const target = Buffer.alloc(blockBound(list));
  return target.subarray(0, encoder.encode(list, target, 0));
}

export const REQUEST_FIELDS = { ':method': 'POST', ':scheme': 'http', ':authority': 'a', ':path': '/' };

/** What one end of HTTP/2 might send. A server answers the streams 1, 3 and 5. */
export function http2Frames(random, sender) {
  const encoder = new Encoder();
  const frame = (type, flags, id, ...parts) => {
    const isPadded = type < 2 && random.oneIn(8);
    const payload = isPadded ? bytes([2], ...parts, [0, 0]) : bytes(...parts);
    return bytes(
      word(payload.length).slice(1),
      [type, random.mostly(flags | (isPadded ? 8 : 0), flags, flags, random.below(64))],
      word(id),
      payload,
    );
  };
  const amount = () => word(random.mostly(20_000, 0, 1, 2 ** 31 - 1, 2 ** 32 - 1));
  let latest = -1;
  const open = () => {
    latest += 2;
    const fields =
      sender === 'client'
        ? { ...REQUEST_FIELDS, ':method': random.mostly('POST', 'CONNECT') }
        : { ':status': random.mostly('200', '103', '204') };
    const block = fieldBlock(random, encoder, fields);
    if (!random.oneIn(4)) return frame(1, 4 | Number(random.oneIn(4)), latest, block);
    return bytes(frame(1, 0, latest, block.subarray(0, 2)), frame(9, 4, latest, block.subarray(2)));
  };
  const id = () => random.mostly(latest, 0, 1, 2, latest + 2);
  const data = () => frame(0, Number(random.oneIn(3)), id(), random.pick(['', 'hello']));
  const KINDS = [
    ...[open, open, data, data],
    () => frame(1, 5, id(), fieldBlock(random, encoder, { sum: '1' })),
    () => frame(2, 0, id(), word(id()), [1]),
    () => frame(3, 0, id(), word(random.below(15))),
    () => frame(4, 0, 0, [0, random.pick([1, 3, 4, 5, 6, 8, 2])], amount()),
    () =>
      frame(
        5,
        4,
        id(),
        word(random.pick([2, 4])),
        fieldBlock(random, encoder, { ...REQUEST_FIELDS, ':method': 'GET' }),
      ),
    () => frame(6, random.below(2), 0, '12345678'),
    () => frame(7, 0, 0, word(id()), word(0), 'why'),
    () => frame(8, 0, random.pick([0, id()]), amount()),
    () => frame(random.below(256), 0, id(), random.bytes(random.below(9))),
  ];
  return bytes(frame(4, 0, 0), frame(4, 1, 0), open(), ...random.some(1, 10, () => random.pick(KINDS)()));
}

export function webSocketFrames(random, key) {
  const frame = (first, payload) => encodeFrame(random.mostly(first, first, first, random.below(256)), payload, key);
  function message() {
    const plain = Buffer.from(random.pick(['', 'é€😀 text', 'x'.repeat(130)]));
    const isCompressed = random.oneIn(3);
    const payload = isCompressed ? deflateRawSync(plain, { finishFlush: random.pick([2, 4]) }) : plain;
    const first = random.pick([1, 2]) | (isCompressed ? 0x40 : 0);
    const cut = random.below(payload.length);
    if (random.oneIn(2)) return frame(0x80 | first, payload);
    return bytes(
      frame(first, payload.subarray(0, cut)),
      random.oneIn(2) ? frame(0x89, 'ping') : '',
      frame(0x80, payload.subarray(cut)),
    );
  }
  const close = frame(0x88, bytes(word(random.mostly(1000, 0, 1005, 4999, 65_535)).slice(2), 'bye'));
  return bytes(...random.some(1, 5, message), close);
}

export function multipartBody(random) {
  const HEADS = [
    'content-disposition: form-data; name="a"; filename="b"\r\n',
    'content-type: a/b;\r\n\tc=d\r\n',
    'a:\r\n',
  ];
  const content = () => random.some(0, 4, () => random.pick(['text', '\r\n', '\r\n--', '\r\n--bound', '-'])).join('');
  const part = () =>
    `--boundary${random.mostly('', ' \t')}\r\n${random.some(0, 2, () => random.pick(HEADS)).join('')}\r\n${content()}\r\n`;
  return bytes(
    random.mostly('', 'preamble\r\n'),
    ...random.some(0, 3, part),
    '--boundary--',
    random.mostly('\r\n', '', 'epilogue'),
  );
}

export function eventStream(random) {
  const LINES = ['data: é😀', 'data', 'data:a', 'event: b', 'id: 1', 'id: \0', 'retry: 10', ': comment', '', ''];
  return Buffer.from(random.some(1, 12, () => random.pick(LINES) + random.pick(['\n', '\r\n', '\r'])).join(''));
}

export function clientHello(random) {
  const counted = (size, ...parts) => bytes(word(bytes(...parts).length).slice(4 - size), ...parts);
  const name = bytes([0, 0], counted(2, counted(2, [0], counted(2, 'example.org'))));
  const others = random.some(0, 3, () => bytes([0, 1 + random.below(50)], counted(2, random.bytes(random.below(9)))));
  const hello = bytes(
    [1],
    counted(3, [3, 3], random.bytes(32), counted(1), counted(2, [19, 1]), counted(1, [0]), counted(2, ...others, name)),
  );
  const cut = 1 + random.below(hello.length - 1);
  return bytes(...[hello.subarray(0, cut), hello.subarray(cut)].map((part) => bytes([22, 3, 1], counted(2, part))));
}
