import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Encoder } from '../../../../protocols/wire/http2/hpack/encoder.js';
import { END_HEADERS, END_STREAM, fieldsOf, frame, get, headers } from '../../../support/frames.js';
import { encode, REQUEST, requester, responder } from './harness.js';

function answered(pairs, lenient = false) {
  const { machine, feed } = requester({ lenient });
  machine.sendRequest(REQUEST, '');
  const [event] = feed(headers(1, [[':status', '200 '], ...pairs], 0));
  return event.type === 'response' ? { ...event.headers } : 'refused';
}

test.each([
  [[['a', ' b\t']], { a: 'b' }],
  [[['a', 'b\x01']], { a: 'b\x01' }],
  [[['content-length', ' 5, 5']], { 'content-length': '5' }],
  [Array(2).fill(['content-length', '5']), { 'content-length': '5' }],
  [['connection', 'keep-alive', 'upgrade', 'a b', ''].map((name) => [name, 'x']), {}],
])('a response with %j is read', (pairs, expected) => {
  expect(answered(pairs)).toEqual(expected);
});

test.each([
  [['A', 'b'], { a: 'b' }],
  [['a', 'b\r\nc'], { a: 'b  c' }],
  [['transfer-encoding', 'chunked'], {}],
  [['transfer-encoding', 'gzip'], 'refused'],
  [['content-length', '5, 6'], 'refused'],
  [['content-length ', '5'], 'refused'],
])('a response with %j is refused, and a lenient client makes %j of it', (pair, expected) => {
  expect([answered([pair]), answered([pair], true)]).toEqual(['refused', expected]);
});

test.each([
  { 'content-length': '0 ' },
  { ':method': 'GET ' },
  { ':path': ' /' },
  { connection: 'close' },
  { x: '\x01' },
])('a request with %j is still refused', (fields) => {
  expect(responder().feed(get(1, '/', fields))).toMatchObject([{ type: 'streamError' }]);
});

test("a request's padded values are trimmed, also when they come from the dynamic table", () => {
  const padding = fc.stringMatching(/^[ \t]{0,3}$/);
  fc.assert(
    fc.property(padding, fc.stringMatching(/^(?:[!-~][ -~]{0,9}[!-~])?$/), padding, (before, value, after) => {
      const [{ feed }, encoder] = [responder(), new Encoder()];
      const pairs = Object.entries({ ...fieldsOf('GET /'), x: before + value + after });
      for (const id of [1, 3, 5]) {
        const [event] = feed(frame('HEADERS', END_HEADERS | END_STREAM, id, encode(encoder, pairs)));
        expect(event.head.headers.x).toBe(value);
      }
    }),
  );
});
