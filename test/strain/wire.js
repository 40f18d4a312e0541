// What a peer sends, spelled out.
import { bytes } from '../fuzz/mutate.js';

export { encodeFrame as wsFrame } from '../../dist/protocols/wire/websocket/frames.js';
export { bytes };

export const head = (line, ...fields) => `${line} HTTP/1.1\r\n${['host: a', ...fields].join('\r\n')}\r\n\r\n`;
export const chunked = (path, ...fields) => head(`POST ${path}`, 'transfer-encoding: chunked', ...fields);
export const chunk = (data) => bytes(`${data.length.toString(16)}\r\n`, data, '\r\n');
export const post = (path, body, ...fields) =>
  bytes(head(`POST ${path}`, `content-length: ${body.length}`, ...fields), body);

export const JSON_TYPE = 'content-type: application/json';
export const FORM_TYPE = 'content-type: application/x-www-form-urlencoded';
export const MULTIPART_TYPE = 'content-type: multipart/form-data; boundary=b';
export const PART = '--b\r\ncontent-disposition: form-data; name=a\r\n\r\nvalue\r\n';

export const UPGRADE = head(
  'GET /ws',
  'connection: upgrade',
  'upgrade: websocket',
  'sec-websocket-version: 13',
  `sec-websocket-key: ${'A'.repeat(22)}==`,
  'sec-websocket-extensions: permessage-deflate',
);

const word = (n) => [n >>> 24, n >>> 16, n >>> 8, n];
export const frame = (type, flags, id, payload = '') =>
  bytes(word(payload.length).slice(1), [type, flags], word(id), payload);
export const PREFACE = bytes('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', frame(4, 0, 0), frame(4, 1, 0));
/** A GET or a POST of `path`, from HPACK's static table. */
export const block = (path, method = 0x82) => bytes([method, 0x86, 0x01, 1], 'a', [0x04, path.length], path);
