import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cookiePairs, decodeCookieValue, formatCookie } from '../../../../protocols/wire/headers/cookie.js';
import { formatAttachment, parseDisposition } from '../../../../protocols/wire/headers/disposition.js';
import { parseField } from '../../../../protocols/wire/headers/parsed.js';
import { resolveRanges } from '../../../../protocols/wire/headers/range.js';

const DATE = new Date('1994-11-06T08:49:37Z');
const basic = (text, encoding = 'utf8') => `Basic ${Buffer.from(text, encoding).toString('base64')}`;

const GOOD = [
  [
    'accept',
    'Text/HTML;Level="a,b";q=0.5, ,*/*',
    [
      { type: 'text/html', params: { level: 'a,b' }, q: 0.5 },
      { type: '*/*', params: {}, q: 1 },
    ],
  ],
  ['accept', '*; q=.2', [{ type: '*/*', params: {}, q: 0.2 }]],
  [
    'accept-charset',
    'UTF-8, *;q=0',
    [
      { value: 'utf-8', q: 1 },
      { value: '*', q: 0 },
    ],
  ],
  ['accept-encoding', '', []],
  ['accept-language', 'en-GB;Q=0.8', [{ value: 'en-gb', q: 0.8 }]],
  ['access-control-request-headers', 'X-A,x-b', ['x-a', 'x-b']],
  ['access-control-request-method', 'PUT', 'PUT'],
  ['authorization', basic('é:a:b'), { scheme: 'basic', username: 'é', password: 'a:b' }],
  ['authorization', basic('é:', 'latin1'), { scheme: 'basic', username: 'é', password: '' }],
  ['authorization', 'BEARER a.b-c=', { scheme: 'bearer', token: 'a.b-c=' }],
  ['authorization', 'Digest Username="a\\"b", nc=1', { scheme: 'digest', params: { username: 'a"b', nc: '1' } }],
  ['proxy-authorization', 'Negotiate a b', { scheme: 'other', name: 'negotiate', value: 'a b' }],
  ['connection', 'Keep-Alive, Upgrade', ['keep-alive', 'upgrade']],
  ['content-encoding', 'GZIP', ['gzip']],
  ['content-language', 'de-DE, en', ['de-de', 'en']],
  ['content-length', '12', 12],
  [
    'content-type',
    'a/B ; Boundary=Q=/x;;CHARSET=UTF-8;',
    { type: 'a/b', params: { boundary: 'Q=/x', charset: 'utf-8' } },
  ],
  [
    'cookie',
    'a=1;b = "2"; a==',
    [
      ['a', '1'],
      ['b', '"2"'],
      ['a', '='],
    ],
  ],
  ['expect', '100-Continue', 'continue'],
  ['if-match', '*', '*'],
  [
    'if-none-match',
    'W/"a,\\", ""',
    [
      { tag: 'a,\\', weak: true },
      { tag: '', weak: false },
    ],
  ],
  ['if-modified-since', 'Sun, 06 Nov 1994 08:49:37 GMT', DATE],
  ['if-unmodified-since', 'Sunday, 06-Nov-94 08:49:37 GMT', DATE],
  ['if-range', 'Sun Nov  6 08:49:37 1994', DATE],
  ['if-range', '"a"', { tag: 'a', weak: false }],
  ['max-forwards', '0', 0],
  ['origin', 'HTTPS://a.org:8 null', ['https://a.org:8', 'null']],
  [
    'range',
    'Bytes=0-1, 5-,-3',
    { unit: 'bytes', text: '0-1, 5-,-3', ranges: [{ from: 0, to: 1 }, { from: 5, to: Infinity }, { last: 3 }] },
  ],
  ['range', 'chapters=a.b', { unit: 'chapters', text: 'a.b', ranges: [] }],
  [
    'sec-websocket-extensions',
    'x; a; b="1", y',
    [
      {
        name: 'x',
        params: [
          ['a', undefined],
          ['b', '1'],
        ],
      },
      { name: 'y', params: [] },
    ],
  ],
  ['sec-websocket-protocol', 'Chat, v2.x', ['Chat', 'v2.x']],
  ['sec-websocket-version', '13', 13],
  ['trailer', 'Sum', ['sum']],
  ['upgrade', 'WebSocket, IRC/6.9', ['websocket', 'irc/6.9']],
  ['x-forwarded-for', '192.0.2.1:80, [2001:db8::1],unknown', ['192.0.2.1:80', '[2001:db8::1]', 'unknown']],
];

test.each(GOOD)('%s: %s', (name, value, parsed) => {
  expect(parseField(name, value)).toEqual(parsed);
});

test.each([
  ['accept', 'text/html;q=1.1'],
  ['accept', 'a/b c/d'],
  ['authorization', basic('no colon')],
  ['authorization', 'Bearer'],
  ['content-length', '1e3'],
  ['content-type', 'text/plain; charset=a; charset=b'],
  ['content-type', 'text/plain, text/html'],
  ['content-type', 'a/b; boundary=c; boundary=d'],
  ['if-match', '*, "a"'],
  ['if-modified-since', 'Mon, 31 Feb 2020 00:00:00 GMT'],
  ['if-modified-since', '2020-01-01'],
  ['origin', 'https://a.org/path'],
  ['range', 'bytes='],
  ['range', 'bytes=1'],
])('%s: %s is malformed', (name, value) => {
  expect(parseField(name, value)).toBeUndefined();
});

test('no value, however it is mangled, makes a parser throw', () => {
  const insertion = fc.string({ unit: fc.constantFrom(...'",;=\\/ -*0aW\xe9') });
  fc.assert(
    fc.property(fc.constantFrom(...GOOD), fc.nat(40), fc.nat(3), insertion, ([name, value], at, cut, text) => {
      const mangled = value.slice(0, at) + text + value.slice(at + cut);
      expect(() => [parseField(name, mangled), parseDisposition(`a; name=${text}`, 'utf-8')]).not.toThrow();
    }),
    { numRuns: 2000 },
  );
});

test('any date and any quoted parameter survive the trip', () => {
  const dates = fc.date({ min: new Date(0), max: new Date('9999'), noInvalidDate: true });
  fc.assert(
    fc.property(dates, fc.string(), (date, text) => {
      expect(parseField('if-modified-since', date.toUTCString()).getTime()).toBe(
        date.getTime() - date.getUTCMilliseconds(),
      );
      expect(parseField('content-type', `a/b; c="${text.replace(/["\\]/g, '\\$&')}"`).params.c).toBe(text);
    }),
  );
});

test("any text survives as a cookie's value and as a file's name", () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.string({ unit: 'binary' })), (text) => {
      const [[, value], ...attributes] = cookiePairs(formatCookie('a', text, {}));
      expect([decodeCookieValue(value), attributes]).toEqual([text, [['Path', '/']]]);
      expect(parseDisposition(formatAttachment(text), 'utf-8').filename).toBe(text);
    }),
  );
});

test('resolved ranges select each position that was asked for, once and in order', () => {
  const range = fc.oneof(
    fc.record({ last: fc.nat(30) }),
    fc.tuple(fc.nat(30), fc.nat(9)).map(([from, more]) => ({ from, to: from + more })),
  );
  fc.assert(
    fc.property(fc.array(range), fc.nat(25), (ranges, size) => {
      const all = Array.from({ length: size }, (_, at) => at);
      const asked = all.filter((at) =>
        ranges.some(({ from, to, last }) => (last === undefined ? at >= from && at <= to : at >= size - last)),
      );
      expect(resolveRanges(ranges, size).flatMap(({ from, to }) => all.slice(from, to + 1))).toEqual(asked);
    }),
  );
});
