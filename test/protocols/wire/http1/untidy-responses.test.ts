import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ClientMachine } from '../../../../protocols/wire/http1/client-machine.js';
import { ServerMachine } from '../../../../protocols/wire/http1/server-machine.js';
import { feed, make, split } from './harness.js';

const OK = 'HTTP/1.1 200 OK\r\n';
const SIZED = 'content-length: 5\r\n\r\nhello';
const CHUNKS = '\r\n5\r\nhello\r\n0\r\n\r\n';
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`;

function read(pieces, lenient = false) {
  const machine = make(ClientMachine, { lenient });
  machine.sendRequest({ method: 'GET', target: '/', headers: { host: 'a' } }, '');
  const events = feed(machine, [pieces, null].flat());
  const outcome = events.at(-1).code ?? events.find(({ type }) => type === 'data')?.data;
  return { events, outcome, headers: events[0].headers, keepAlive: machine.keepAlive };
}

test.each([
  ...[
    'HTTP/1.1  200\t OK ',
    'HTTP/1.1 200OK',
    ' http/1.1 200',
    'HTTP/1.1 200 \0\x7f',
    'HTTP/2 200',
    '\nHTTP/0.9 200',
  ].map((line) => `${line}\r\n${SIZED}`),
  ...['a : b', 'a b: c', ': c', 'a: \x01', 'content-length: 05', 'transfer-encoding: identity'].map(
    (line) => `${OK}${line}\r\n${SIZED}`,
  ),
  ...['chunked, Chunked', 'chunked\r\ntransfer-encoding: chunked', 'identity, chunked', 'chunked,'].map(
    (codings) => `${OK}transfer-encoding: ${codings}\r\n${CHUNKS}`,
  ),
  ...['5 ', '5;', '5; a=b c'].map((line) => `${CHUNKED}${line}\r\nhello\r\n0\r\nsum : 1\r\n\r\n`),
  `${OK}content-length: 5, 5,\r\n\r\nhello`,
  `${OK}transfer-encoding: identity\r\n\r\nhello`,
])('%j has one meaning, and is read', (text) => {
  expect([read(text).outcome, read(text, true).outcome]).toEqual(['hello', 'hello']);
});

test.each([
  ['HTTP/1.1 200 OK\ncontent-length: 5\n\nhello', 'MALFORMED_START_LINE'],
  [`HTTP/1.1 200 O\rK\r\n${SIZED}`, 'MALFORMED_START_LINE'],
  ...['a: b\n', 'a: b\r\n c\r\n', ' a: b\r\n', 'no colon\r\n', 'a: b\rc\r\n', 'a: \0\r\n'].map((line) => [
    `${OK}${line}${SIZED}`,
    'MALFORMED_FIELD',
  ]),
  [`${OK}content-length : 5\r\n\r\nhello!`, 'MALFORMED_FIELD'],
  [`${OK}content-length: +5\r\n\r\nhello!`, 'BAD_CONTENT_LENGTH'],
  [`${OK}content-length: 2\r\ntransfer-encoding: chunked\r\n${CHUNKS}`, 'AMBIGUOUS_FRAMING'],
  [`${OK}transfer-encoding: chunked, identity\r\n${CHUNKS}`, 'AMBIGUOUS_FRAMING'],
  [`${CHUNKED}5\nhello\n0\n\n`, 'MALFORMED_CHUNK'],
])('%j is read only by a lenient client', (text, code) => {
  expect([read(text).outcome, read(text, true).outcome]).toEqual([code, 'hello']);
});

test.each([
  [`HTTP/1.1 2000 OK\r\n${SIZED}`, 'MALFORMED_START_LINE'],
  [`${OK}content-length: 6\r\n${SIZED}`, 'BAD_CONTENT_LENGTH'],
  ...['', '-5', '5 5', '0x5'].map((length) => [`${OK}content-length: ${length}\r\n\r\nhello`, 'BAD_CONTENT_LENGTH']),
  [`${OK}transfer-encoding: gzip, chunked\r\n${CHUNKS}`, 'UNKNOWN_CODING'],
  [`${OK}transfer-encoding\v: chunked\r\n${CHUNKS}`, 'MALFORMED_FIELD'],
  [`${OK}a: b\r\n transfer-encoding: chunked\r\n${CHUNKS}`, 'MALFORMED_FIELD'],
  [`${CHUNKED}4\r\nhello\r\n0\r\n\r\n`, 'MALFORMED_CHUNK'],
  [`${CHUNKED}5\r\nhello\r\n`, 'TRUNCATED'],
  [`${OK}${': \r\n'.repeat(101)}${SIZED}`, 'TOO_MANY_FIELDS'],
])('%j is refused by a lenient client too', (text, code) => {
  expect([read(text).outcome, read(text, true).outcome]).toEqual([code, code]);
});

test('the headers are given in their tidy form', () => {
  const lines = 'A : 1\r\nb c: 2\r\n 3\r\nd: 4\r\n\t5\r\ne: 6\r7\r\ncontent-length: 5\r\n';
  expect(read(`${OK}${lines}${SIZED}`, true).headers).toEqual({ a: '1', d: '4 5', e: '6 7', 'content-length': '5' });
});

test.each([
  `HTTP/1.0 200 OK\r\nconnection: keep-alive\r\ntransfer-encoding: chunked\r\n${CHUNKS}`,
  `${OK}content-length: 2\r\ntransfer-encoding: chunked\r\n${CHUNKS}`,
])('RFC 9112 §6.1: the connection is not used again after %j', (text) => {
  const { events, keepAlive } = read(text, true);
  expect([events.some(({ type }) => type === 'fault'), keepAlive]).toEqual([false, false]);
});

test.each([
  `transfer-encoding: chunked, chunked\r\n${CHUNKS}`,
  `content-length: 5\r\n${SIZED}`,
  `a : b\r\n${SIZED}`,
  'transfer-encoding: chunked\r\n\r\n5 \r\nhello\r\n0\r\n\r\n',
])('a request with %j is still refused', (rest) => {
  expect(feed(make(ServerMachine), `PUT / HTTP/1.1\r\nhost: a\r\n${rest}`).at(-1).type).toBe('fault');
});

test('however a response is damaged or split, leniency only adds to what is read', () => {
  const whole = fc.constantFrom(`${OK}a: b\r\n${SIZED}`, `${CHUNKED}5;a\r\nhello\r\n0\r\nb: c\r\n\r\n`);
  const damage = fc.array(fc.tuple(fc.nat(80), fc.nat(1), fc.constantFrom('', ...' \t\r\n\0,;:+5')), { maxLength: 3 });
  fc.assert(
    fc.property(whole, damage, fc.array(fc.nat()), (original, changes, cuts) => {
      const text = changes.reduce((sum, [at, cut, put]) => sum.slice(0, at) + put + sum.slice(at + cut), original);
      const [strict, lenient] = [read(text).events, read(text, true).events];
      expect([read(split(text, cuts)).events, read(split(text, cuts), true).events]).toEqual([strict, lenient]);
      if (strict.at(-1).type !== 'fault') expect(lenient).toEqual(strict);
    }),
  );
});
