import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ServerMachine } from '../../../../protocols/wire/http1/server-machine.js';
import { head } from '../../../support/raw-client.js';
import { feed, make, split } from './harness.js';

const chunked = (body) => head('POST /', 'transfer-encoding: chunked') + body;

/** Every event of a connection, answering each request as soon as it is whole. */
function parse(pieces, limits?) {
  const machine = make(ServerMachine, limits);
  return feed(machine, pieces, () => {
    if (machine.remote !== 'done' || !machine.keepAlive) return;
    machine.sendResponse(204, {}, '');
    machine.nextExchange();
  });
}

const REFUSED = [
  ['§2.2: a bare LF ends the request line', 'GET / HTTP/1.1\nhost: a\r\n\r\n', 400],
  ['§2.2: a bare LF ends a header', 'GET / HTTP/1.1\r\nhost: a\n\r\n', 400],
  ['§2.2: a bare LF ends the head', 'GET / HTTP/1.1\r\nhost: a\r\n\n', 400],
  ['§2.2: a bare CR in a value', head('GET /', 'x: a\rb'), 400],
  ['§2.2: too many empty lines', `${'\r\n'.repeat(6)}${head('GET /')}`, 400],
  ['§2.3: a version in lower case', 'GET / http/1.1\r\n', 400],
  ['§2.3: another major version', 'GET / HTTP/2.0\r\n', 505],
  ['§3: no version', 'GET /\r\n', 400],
  ['§3: two spaces', head('GET  /'), 400],
  ['§3: a space before the method', head(' GET /'), 400],
  ['§3: a tab for a space', head('GET\t/'), 400],
  ['§3: the start of a TLS handshake', '\x16\x03\x01', 400],
  ['§3: a request line over the limit', head(`GET /${'a'.repeat(8000)}`), 414],
  ['§3.2: a control character in the target', head('GET /\x7f'), 400],
  ['§3.2: a byte above ASCII in the target', head('GET /\xe9'), 400],
  ['§3.2: only a fragment', head('GET #a'), 400],
  ['§3.2: a relative target', head('GET a/b'), 400],
  ['§3.2: no host', 'GET / HTTP/1.1\r\n\r\n', 400],
  ['§3.2: two hosts', head('GET /', 'host: a'), 400],
  ['§3.2: two empty hosts', 'GET / HTTP/1.1\r\nhost:\r\nhost:\r\n\r\n', 400],
  ['§3.2: a path in the host', 'GET / HTTP/1.1\r\nhost: a/b\r\n\r\n', 400],
  ['§3.2: a port out of range', 'GET / HTTP/1.1\r\nhost: a:65536\r\n\r\n', 400],
  ['§3.2.2: user information', head('GET http://user@a/'), 400],
  ['§3.2.2: another scheme', head('GET ftp://a/'), 400],
  ['§3.2.3: CONNECT', head('CONNECT a:80'), 501],
  ['§3.2.4: an asterisk without OPTIONS', head('GET *'), 400],
  ['§5.1: a space before the colon', head('GET /', 'x : y'), 400],
  ['§5.1: no colon', head('GET /', 'x'), 400],
  ['§5.1: no name', head('GET /', ': y'), 400],
  ['§5.1: NUL in a value', head('GET /', 'x: \0'), 400],
  ['§5.2: a folded line', head('GET /', 'x: y', ' z: w'), 400],
  ['§5: a name over the limit', head('GET /', `${'n'.repeat(257)}: v`), 431],
  ['§5: a value over the limit', head('GET /', `n: ${'v'.repeat(16_385)}`), 431],
  ['§5: too many fields', head('GET /', ...Array(100).fill('n: v')), 431],
  ['§5: too many bytes of fields', head('GET /', ...Array(5).fill(`n: ${'v'.repeat(14_000)}`)), 431],
  ['§6.1: both framings', head('POST /', 'content-length: 1', 'transfer-encoding: chunked'), 400],
  ['§6.1: chunks in HTTP/1.0', 'POST / HTTP/1.0\r\ntransfer-encoding: chunked\r\n\r\n', 400],
  ['§6.1: an unknown coding', head('POST /', 'transfer-encoding: gzip, chunked'), 501],
  ...['chunked, gzip', 'chunked, chunked', 'identity', '', 'xchunked', ',chunked', 'chunked\xa0'].map((value) => [
    `§6.3: the transfer-encoding "${value}"`,
    head('POST /', `transfer-encoding: ${value}`),
    400,
  ]),
  ...['-1', '+1', '1, 1', '0x1', '1e3', '1.0', '', '1 1', '9'.repeat(20)].map((value) => [
    `§6.3: the content-length "${value}"`,
    head('POST /', `content-length: ${value}`),
    400,
  ]),
  ['§6.3: two content-lengths', head('POST /', 'content-length: 1', 'content-length: 2'), 400],
  ...['x', '', '-1', '0x1', '1 ', ' 1', '1;', '1;a="', '1;a\nb', 'f'.repeat(14)].map((line) => [
    `§7.1: the chunk line ${JSON.stringify(line)}`,
    chunked(`${line}\r\na\r\n0\r\n\r\n`),
    400,
  ]),
  ['§7.1: a chunk longer than its size', chunked('1\r\nab\r\n'), 400],
  ['§7.1: a chunk ended by a bare LF', chunked('1\r\na\n0\r\n\r\n'), 400],
  ['§7.1.1: extensions over the limit', chunked(`1;${'e'.repeat(4096)}\r\n`), 413],
  ['§7.1.2: a malformed trailer', chunked('0\r\nx\r\n\r\n'), 400],
  ['and RFC 9110 §10.1.1: an unknown expectation', head('GET /', 'expect: miracles'), 417],
];

test.each(REFUSED)('RFC 9112 %s is refused, whole or a byte at a time', (_, text, status) => {
  const events = parse(text + head('GET /smuggled'));
  expect(events.at(-1)).toMatchObject({ type: 'fault', status });
  expect(events.filter(({ path }) => path === '/smuggled')).toEqual([]);
  expect(parse([...text])).toEqual(parse(text));
});

test.each([
  ['a query', head('GET /a%20b?x=1?y'), { method: 'GET', path: '/a%20b', qs: 'x=1?y', authority: 'a' }],
  ['an absolute target', head('GET HTTP://b:81?q'), { path: '/', qs: 'q', authority: 'b:81' }],
  ['an asterisk', head('OPTIONS *'), { path: '*' }],
  ['HTTP/1.0 with no host', 'GET / HTTP/1.0\r\n\r\n', { version: 'HTTP/1.0', authority: '' }],
  ['a later minor version', 'GET / HTTP/1.9\r\nhost: [::1]:80\r\n\r\n', { version: 'HTTP/1.1', authority: '[::1]:80' }],
  ['leading empty lines', `\r\n\r\n${head('M-SEARCH /')}`, { method: 'M-SEARCH' }],
  [
    'repeated fields',
    head('GET /', 'X: 1', 'x:2', 'Cookie: a', 'cookie: b'),
    { headers: { x: '1, 2', cookie: 'a; b' } },
  ],
  ['whitespace, and bytes above ASCII', head('GET /', 'x:\t \xa0a b\xe9 \t'), { headers: { x: '\xa0a b\xe9' } }],
  ['a request line at the limit', head(`GET /${'a'.repeat(7986)}`), { method: 'GET' }],
  ['fields at their limits', head('GET /', `${'n'.repeat(256)}: ${'v'.repeat(16_384)}`, ...Array(98).fill('x: y')), {}],
])('a request with %s is accepted', (_, text, expected) => {
  expect(parse(text)).toMatchObject([{ type: 'request', ...expected }]);
});

test('fields named like properties of Object are fields like any other', () => {
  const machine = make(ServerMachine);
  machine.receive(Buffer.from(head('GET /', '__proto__: p', 'constructor: c')));
  const { headers } = machine.next();
  expect(Object.entries(headers)).toEqual([
    ['host', 'a'],
    ['__proto__', 'p'],
    ['constructor', 'c'],
  ]);
  expect(headers.toString).toBeUndefined();
});

test('RFC 9112 §7.1: chunks, extensions and trailers are read, and the next request follows', () => {
  expect(
    parse(chunked('02;a=b ; c="d\\";"\r\nhe\r\nA\r\nllo\r\nworld\r\n0\r\nSum: 1\r\n\r\n') + head('GET /next')),
  ).toMatchObject([
    { type: 'request' },
    { type: 'data', data: 'hello\r\nworld' },
    { type: 'end', trailers: { sum: '1' } },
    { type: 'request', path: '/next' },
  ]);
});

test('RFC 9112 §8: input that ends inside a message is a fault, and between messages is not', () => {
  for (const text of ['GE', head('POST /', 'content-length: 1'), chunked('1\r\na\r\n')]) {
    expect(parse([text, null]).at(-1)).toMatchObject({ code: 'TRUNCATED' });
  }
  expect(parse([head('GET /'), '\r\n', null])).toHaveLength(1);
});

test('any input, however damaged and however split, gives the same events and never throws', () => {
  const samples = [
    head('GET /a?b', 'x: y'),
    `${head('PUT /', 'content-length: 3')}abc`,
    chunked('2;e\r\nab\r\n0\r\nt: u\r\n\r\n'),
  ];
  const stream = fc.array(fc.constantFrom(...samples), { minLength: 1, maxLength: 4 });
  const damage = fc.array(
    fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom('', '\r', '\n', '\r\n', ' ', ':', '\0', '0', 'x'.repeat(40))),
    { maxLength: 3 },
  );
  const tight = {
    maxRequestLineLength: 30,
    maxHeaderNameLength: 20,
    maxHeaderValueLength: 10,
    maxHeadersSize: 70,
    maxChunkLineLength: 8,
  };
  fc.assert(
    fc.property(stream, damage, fc.array(fc.nat()), fc.constantFrom({}, tight), (messages, edits, cuts, limits) => {
      let text = messages.join('');
      for (const [at, length, put] of edits)
        text = text.slice(0, at % text.length) + put + text.slice((at % text.length) + length);
      const whole = parse([text, null], limits);
      expect(parse([...split(text, cuts), null], limits)).toEqual(whole);
      expect(parse([...text, null], limits)).toEqual(whole);
    }),
    { numRuns: 2000 },
  );
});

function answering(request) {
  const machine = make(ServerMachine);
  feed(machine, request);
  return machine;
}

test.each([
  ['a body is measured in bytes', 'GET /', 200, { 'content-length': 9 }, 'é', 'content-length: 2\r\n\r\n\xc3\xa9'],
  ['HEAD gets the length without the body', 'HEAD /', 200, {}, 'abc', 'content-length: 3\r\n\r\n'],
  ['HEAD may declare a length', 'HEAD /', 200, { 'content-length': 9 }, '', 'content-length: 9\r\n\r\n'],
  ['204 has neither length nor body', 'GET /', 204, { 'content-length': 3 }, 'abc', '\r\n'],
  ['304 has no body', 'GET /', 304, {}, 'abc', '\r\n'],
  [
    "framing is not the caller's to set",
    'GET /',
    200,
    { 'Transfer-Encoding': 'chunked' },
    '',
    'content-length: 0\r\n\r\n',
  ],
  ['an array is a line each, in Latin-1', 'GET /', 204, { X: ['é', 2] }, '', 'x: \xe9\r\nx: 2\r\n\r\n'],
  ['a close is honoured', 'GET /', 204, { connection: 'Close' }, '', 'connection: close\r\n\r\n'],
])('in a response, %s', (_, request, status, headers, body, expected) => {
  const machine = answering(head(request));
  machine.sendResponse(status, headers, body);
  expect(machine.output().replace(/^.*\r\n/, '')).toBe(expected);
});

test.each([
  { x: 'a\rb' },
  { x: 'a\nb' },
  { x: 'a\0b' },
  { x: '\u0d0a' },
  { x: ['ok', '\n'] },
  { 'x\r\ny': 'z' },
  { 'x:': 'z' },
  { x: {} },
])('the header %j is refused, with nothing written', (headers) => {
  const machine = answering(head('GET /'));
  expect(() => machine.sendResponse(200, headers, '')).toThrow(expect.objectContaining({ code: 'INVALID_HEADER' }));
  expect([machine.output(), machine.local]).toEqual(['', 'idle']);
});

test('commands out of order, and bodies that miss their length, are refused', () => {
  const machine = answering(head('GET /'));
  expect(() => machine.sendData('x', false)).toThrow('No body is open');
  expect(() => machine.sendResponse(101, {}, '')).toThrow('200 to 599');
  machine.sendHeaders(200, { 'content-length': 2 });
  expect(() => machine.sendResponse(200, {}, '')).toThrow('sent already');
  expect(() => machine.sendData('abc', false)).toThrow('1 bytes longer');
  expect(() => machine.sendData('a', true)).toThrow('1 bytes short');
  expect(() => machine.nextExchange()).toThrow('unfinished');
});
