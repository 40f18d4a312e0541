// Frames of HTTP/2, built and read without any of the product's code.
import hpack from 'hpack.js';

const TYPES = 'DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION'.split(
  ' ',
);
const CODES = `NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT STREAM_CLOSED FRAME_SIZE_ERROR
  REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR ENHANCE_YOUR_CALM INADEQUATE_SECURITY`.split(/\s+/);
const SETTINGS = [0, 'table', 'push', 'streams', 'window', 'frame', 'list', 7, 'connect'];

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const [END_STREAM, ACK, END_HEADERS, PADDED, PRIORITY] = [1, 1, 4, 8, 0x20];
export const MAX = 2 ** 31 - 1;

export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
export const word = (n) => [n >>> 24, n >>> 16, n >>> 8, n];

export function frame(type, flags, id, ...parts) {
  const payload = bytes(...parts);
  const number = typeof type === 'number' ? type : TYPES.indexOf(type);
  return bytes(word(payload.length).slice(1), [number, flags], word(id), payload);
}

export function literal(text) {
  const length = [Math.min(text.length, 127)];
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7) {
    length.push(rest < 128 ? rest : rest | 128);
  }
  return bytes(length, text);
}

/** A block that uses no table. `fields` is an object, or a list of pairs; an undefined value is left out. */
export function block(fields) {
  const pairs = (Array.isArray(fields) ? fields : Object.entries(fields)).filter(([, value]) => value !== undefined);
  return bytes(...pairs.flatMap(([name, value]) => [[0], literal(name), literal(String(value))]));
}

export function fieldsOf(line, more = {}) {
  const [method, path] = line.split(' ');
  return { ':method': method, ':scheme': 'http', ':authority': 'a', ':path': path, ...more };
}

export function headers(id, fields, flags = END_STREAM) {
  const whole = Buffer.isBuffer(fields) ? fields : block(fields);
  const frames = [];
  for (let start = 0; start === 0 || start < whole.length; start += 16_384) {
    const ending = start + 16_384 >= whole.length ? END_HEADERS : 0;
    const piece = whole.subarray(start, start + 16_384);
    frames.push(start === 0 ? frame('HEADERS', flags | ending, id, piece) : frame('CONTINUATION', ending, id, piece));
  }
  return bytes(...frames);
}

export const get = (id, path = '/', more = {}) => headers(id, fieldsOf(`GET ${path}`, more));
export const post = (id, path = '/', more = {}) => headers(id, fieldsOf(`POST ${path}`, more), 0);
export const reset = (id, code = 'CANCEL') => frame('RST_STREAM', 0, id, word(CODES.indexOf(code)));
export const grant = (id, size) => frame('WINDOW_UPDATE', 0, id, word(size));
export const ping = () => frame('PING', 0, 0, '12345678');
export const goaway = (last, code = 'NO_ERROR') => frame('GOAWAY', 0, 0, word(last), word(CODES.indexOf(code)));
export const settings = (values = {}) =>
  frame('SETTINGS', 0, 0, ...Object.entries(values).map(([name, n]) => [0, SETTINGS.indexOf(name), ...word(n)]));

/** DATA frames of a text, or of that many bytes. */
export function data(id, body, flags = 0) {
  const text = typeof body === 'number' ? 'x'.repeat(body) : body;
  const pieces = text.match(/.{1,16384}/gs) ?? [''];
  return bytes(...pieces.map((piece, index) => frame('DATA', index === pieces.length - 1 ? flags : 0, id, piece)));
}

/** The frames that `make` gives for the first `count` streams of a client. */
export const eachStream = (count, make, first = 1) =>
  bytes(...Array.from({ length: count }, (_, index) => make(first + index * 2)));

/** Returns a function that takes bytes, and returns the frames that they complete. A block is one frame. */
export function frameParser() {
  const decompressor = hpack.decompressor.create({ table: { size: 4096, maxSize: 1 << 20 } });
  let unread = Buffer.alloc(0);
  let begun: { pieces: Buffer[] };

  function decode(encoded) {
    decompressor.write(encoded);
    decompressor.execute();
    const pairs = [];
    for (let field = decompressor.read(); field; field = decompressor.read()) pairs.push([field.name, field.value]);
    return { pairs, fields: Object.fromEntries(pairs), block: encoded };
  }

  function describe(type, flags, id, payload) {
    const common = { type, flags, id, payload, length: payload.length };
    if (type === 'DATA') return { ...common, end: flags === END_STREAM };
    if (type === 'RST_STREAM') return { ...common, code: CODES[payload.readUInt32BE()] };
    if (type === 'WINDOW_UPDATE') return { ...common, size: payload.readUInt32BE() };
    if (type === 'GOAWAY') return { ...common, last: payload.readUInt32BE(), code: CODES[payload.readUInt32BE(4)] };
    if (type === 'SETTINGS') {
      const entry = (_, at) => [SETTINGS[payload.readUInt16BE(at * 6)], payload.readUInt32BE(at * 6 + 2)];
      return { ...common, values: Object.fromEntries(Array.from({ length: payload.length / 6 }, entry)) };
    }
    if (type === 'HEADERS') begun = { ...common, end: Boolean(flags & END_STREAM), pieces: [payload] };
    else if (type === 'PUSH_PROMISE')
      begun = { ...common, promised: payload.readUInt32BE(), pieces: [payload.subarray(4)] };
    else if (type === 'CONTINUATION') begun.pieces.push(payload);
    else return common;
    return flags & END_HEADERS ? { ...begun, ...decode(bytes(...begun.pieces)) } : [];
  }

  return (more) => {
    const frames = [];
    unread = Buffer.concat([unread, more]);
    while (unread.length >= 9 && unread.length >= 9 + unread.readUIntBE(0, 3)) {
      const end = 9 + unread.readUIntBE(0, 3);
      frames.push(describe(TYPES[unread[3]], unread[4], unread.readUInt32BE(5), unread.subarray(9, end)));
      unread = unread.subarray(end);
    }
    return frames.flat();
  };
}
