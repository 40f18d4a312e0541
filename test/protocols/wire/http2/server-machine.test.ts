import { expect, test } from 'vitest';
import { ServerMachine } from '../../../../protocols/wire/http2/server-machine.js';
import {
  ACK,
  block,
  bytes,
  data,
  END_HEADERS,
  END_STREAM,
  eachStream,
  fieldsOf,
  frame,
  get,
  grant,
  headers,
  literal,
  MAX,
  PADDED,
  PREFACE,
  PRIORITY,
  ping,
  post,
  reset,
  settings,
  word,
} from '../../../support/frames.js';
import { endOf, responder } from './harness.js';

const ROOT = block(fieldsOf('GET /'));
const pairs = Object.entries(fieldsOf('GET /'));

test.each([
  ['§4.2: a frame over the limit', frame('DATA', 0, 1, Buffer.alloc(16_385)), 'FRAME_SIZE_ERROR'],
  ['§4.3: a block that does not decode', headers(1, bytes([0x80])), 'COMPRESSION_ERROR'],
  ['§4.3: a frame inside a block', bytes(frame('HEADERS', 0, 1, ROOT), ping()), 'PROTOCOL_ERROR'],
  ['§4.3: a block that changes stream', bytes(frame('HEADERS', 0, 1), frame('CONTINUATION', 4, 3)), 'PROTOCOL_ERROR'],
  ['§5.1: DATA on an idle stream', data(1, 'a'), 'PROTOCOL_ERROR'],
  ['§5.1: a reset of an idle stream', reset(1), 'PROTOCOL_ERROR'],
  ['§5.1: a window for an idle stream', grant(2, 1), 'PROTOCOL_ERROR'],
  ['§5.1: HEADERS on a closed stream', bytes(get(1), reset(1), get(1)), 'STREAM_CLOSED'],
  ['§5.1.1: an even identifier', get(2), 'PROTOCOL_ERROR'],
  ['§5.1.1: a falling identifier', bytes(get(5), get(3)), 'PROTOCOL_ERROR'],
  ['§6.1: DATA on no stream', data(0, 'a'), 'PROTOCOL_ERROR'],
  ['§6.1: too much padding', bytes(post(1), frame('DATA', PADDED, 1, [2], 'a')), 'PROTOCOL_ERROR'],
  ['§6.1: no room for the length of the padding', bytes(post(1), frame('DATA', PADDED, 1)), 'FRAME_SIZE_ERROR'],
  ['§6.2: padding over the priority', frame('HEADERS', PADDED | PRIORITY, 1, [1], word(0), [0]), 'PROTOCOL_ERROR'],
  ['§6.2: HEADERS on no stream', get(0), 'PROTOCOL_ERROR'],
  ['§6.3: PRIORITY on no stream', frame('PRIORITY', 0, 0, word(1), [0]), 'PROTOCOL_ERROR'],
  ['§6.4: a short reset', bytes(get(1), frame('RST_STREAM', 0, 1, [0])), 'FRAME_SIZE_ERROR'],
  ['§6.5: an acknowledgement with settings', frame('SETTINGS', ACK, 0, Buffer.alloc(6)), 'FRAME_SIZE_ERROR'],
  ['§6.5: half a setting', frame('SETTINGS', 0, 0, [0, 1, 0]), 'FRAME_SIZE_ERROR'],
  ['§6.5: settings on a stream', frame('SETTINGS', 0, 1), 'PROTOCOL_ERROR'],
  ['§6.5.2: a push setting of 2', settings({ push: 2 }), 'PROTOCOL_ERROR'],
  ['§6.5.2: too small a frame size', settings({ frame: 16_383 }), 'PROTOCOL_ERROR'],
  ['§6.5.2: too large a window', settings({ window: MAX + 1 }), 'FLOW_CONTROL_ERROR'],
  ['§6.7: a short ping', frame('PING', 0, 0, 'a'), 'FRAME_SIZE_ERROR'],
  ['§6.8: a short GOAWAY', frame('GOAWAY', 0, 0, word(0)), 'FRAME_SIZE_ERROR'],
  ['§6.9: an update by nothing', grant(0, 0), 'PROTOCOL_ERROR'],
  ['§6.9.1: a window past its maximum', grant(0, MAX), 'FLOW_CONTROL_ERROR'],
  [
    '§6.9.2: settings that overflow a window',
    bytes(get(1), grant(1, 1), settings({ window: MAX })),
    'FLOW_CONTROL_ERROR',
  ],
  ['§6.10: CONTINUATION of nothing', frame('CONTINUATION', END_HEADERS, 1, ROOT), 'PROTOCOL_ERROR'],
  ['§8.4: a push by the client', bytes(post(1), frame('PUSH_PROMISE', 4, 1, word(2), ROOT)), 'PROTOCOL_ERROR'],
])('RFC 9113 %s ends the connection', (_, input, code) => {
  const { feed, sent } = responder();
  expect(feed(bytes(input, get(99))).at(-1).type).toBe('connectionError');
  expect(sent().at(-1)).toMatchObject({ type: 'GOAWAY', code });
});

test.each([
  ['other bytes', 'GET / HTTP/1.1\r\n'],
  ['no settings', bytes(PREFACE, ping())],
  ['an acknowledgement', bytes(PREFACE, frame('SETTINGS', ACK, 0))],
])('RFC 9113 §3.4: a preface of %s ends the connection', (_, input) => {
  expect(endOf(ServerMachine).feed(bytes(input))).toMatchObject([{ violation: { name: 'BAD_PREFACE' } }]);
});

test.each([
  ['§5.1: DATA after the end', bytes(get(1), data(1, 'a')), 'STREAM_CLOSED'],
  ['§5.1: HEADERS after the end', bytes(get(1), get(1)), 'STREAM_CLOSED'],
  ['§5.1: DATA after a reset', bytes(post(1), reset(1), data(1, 'a'), data(1, 'b')), 'STREAM_CLOSED'],
  ['§5.3: a stream that depends on itself', frame('HEADERS', PRIORITY | END_HEADERS, 1, word(1), [0], ROOT)],
  ['§6.3: a short PRIORITY', bytes(get(1), frame('PRIORITY', 0, 1, [0])), 'FRAME_SIZE_ERROR'],
  ['§6.9: an update by nothing', bytes(get(1), grant(1, 0))],
  ['§6.9.1: a window past its maximum', bytes(get(1), grant(1, MAX)), 'FLOW_CONTROL_ERROR'],
  ['§6.9.1: data past the window', bytes(post(1), data(1, 65_536)), 'FLOW_CONTROL_ERROR'],
  ['§8.1: trailers that do not end', bytes(post(1), headers(1, { x: 1 }, 0))],
  ['§8.1: a pseudo-header in trailers', bytes(post(1), headers(1, { ':path': '/' }))],
  ['§8.1.1: a body over its length', bytes(post(1, '/', { 'content-length': 1 }), data(1, 'ab'))],
  ['§8.1.1: a body short of its length', bytes(post(1, '/', { 'content-length': 3 }), data(1, 'ab', END_STREAM))],
  ['§8.1.1: a length with no body', get(1, '/', { 'content-length': 1 })],
  ['§8.1.1: a length that is no number', post(1, '/', { 'content-length': '+1' })],
  ['§8.2.1: an upper-case name', get(1, '/', { X: 1 })],
  ['§8.2.1: an empty name', get(1, '/', { '': 1 })],
  ['§8.2.1: a line end in a value', get(1, '/', { x: 'a\r\nb: c' })],
  ['§8.2.2: transfer-encoding', get(1, '/', { 'transfer-encoding': 'chunked' })],
  ['§8.2.2: a te other than trailers', get(1, '/', { te: 'gzip' })],
  ['§8.3: an unknown pseudo-header', get(1, '/', { ':x': 1 })],
  ['§8.3: a status in a request', get(1, '/', { ':status': 200 })],
  ['§8.3: a late pseudo-header', headers(1, [['x', 1], ...pairs])],
  ['§8.3: a repeated pseudo-header', headers(1, [...pairs, [':path', '/b']])],
  ['§8.3.1: no method', get(1, '/', { ':method': undefined })],
  ['§8.3.1: a method with a space', get(1, '/', { ':method': 'GET /x' })],
  ['§8.3.1: no scheme', get(1, '/', { ':scheme': undefined })],
  ['§8.3.1: an empty path', get(1, '')],
  ['§8.3.1: two different hosts', get(1, '/', { host: 'b' })],
  ['§8.5: a path in CONNECT', get(1, '/', { ':method': 'CONNECT' })],
  ['§8.5: a protocol without CONNECT', get(1, '/', { ':protocol': 'websocket' })],
])('RFC 9113 %s resets its stream alone', (_, input, code = 'PROTOCOL_ERROR') => {
  const { feed, sent } = responder();
  expect(feed(bytes(input, get(3))).slice(-2)).toMatchObject([{ type: 'streamError' }, { type: 'request' }]);
  expect(sent()).toMatchObject([{ type: 'RST_STREAM', id: 1, code }]);
});

test.each([
  [{ ':path': 'a' }, 400],
  [{ ':path': '/a b' }, 400],
  [{ ':path': '/caf\xe9' }, 400],
  [{ ':path': '*' }, 400],
  [{ ':authority': 'user@a' }, 400],
  [{ ':authority': undefined }, 400],
  [{ ':path': `/${'a'.repeat(8000)}` }, 414],
  [{ expect: 'magic' }, 417],
  [{ ['n'.repeat(257)]: 1 }, 431],
  [{ x: 'v'.repeat(16_385) }, 431],
  [Object.fromEntries(Array.from({ length: 101 }, (_, n) => [`x${n}`, 1])), 431],
  [Object.fromEntries(Array.from({ length: 5 }, (_, n) => [`x${n}`, 'v'.repeat(16_000)])), 431],
  [{ ':method': 'CONNECT', ':scheme': undefined, ':path': undefined }, 501],
])('a request that HTTP/1.1 would refuse is refused with the same status: case %#', (fields, status) => {
  expect(responder().feed(get(1, '/', fields))).toMatchObject([{ type: 'refused', fault: { status } }]);
});

test('padding, priorities, continuations and unknown frames, flags and settings change nothing', () => {
  const events = responder().feed(
    bytes(
      frame('PRIORITY', 0, 7, word(0), [9]),
      frame(0xfa, 0xff, 3, 'unknown'),
      frame('SETTINGS', 0, 0, [0, 0xfa], word(1)),
      frame('HEADERS', PADDED | PRIORITY | 0x40, 1, [2], word(7), [0], ROOT.subarray(0, 5), [0, 0]),
      frame('CONTINUATION', 0, 1),
      frame('CONTINUATION', END_HEADERS, 1, ROOT.subarray(5)),
      frame('DATA', PADDED | END_STREAM, 2 ** 31 + 1, [3], 'body', [0, 0, 0]),
    ),
  );
  expect(events).toMatchObject([{ type: 'settings' }, { head: { path: '/' } }, { data: bytes('body'), trailers: {} }]);
});

test("RFC 9113 §8.2.3: 200 cookies are one header, and an object's own keys are names like any other", () => {
  const cookies = Array.from({ length: 200 }, (_, n) => ['cookie', `c${n}=1`]);
  const odd = [
    ['__proto__', 'a'],
    ['constructor', 'b'],
    ['content-type', 'constructor'],
  ];
  const [{ head }] = responder().feed(headers(1, [...pairs, ...cookies, ...odd]));
  const cookie = cookies.map(([, value]) => value).join('; ');
  expect(Object.entries(head.headers)).toEqual([['cookie', cookie], ...odd, ['host', 'a']]);
});

test('the block of a stream that is refused still enters the table', () => {
  const { feed, machine } = responder({ maxConcurrentStreams: 1 });
  const [{ stream }, refusal] = feed(bytes(get(1), headers(3, bytes(ROOT, [0x40], literal('x'), literal('kept')))));
  expect(refusal.violation.code).toBe('REFUSED_STREAM');
  machine.sendResponse(stream, 204, {}, '');
  expect(feed(headers(5, bytes(ROOT, [0xbe])))[0].head.headers.x).toBe('kept');
});

test('until it has acknowledged the settings, a client may assume the defaults', () => {
  const { feed } = endOf(ServerMachine, { maxConcurrentStreams: 1, initialStreamWindowSize: 0, maxDecodeTableSize: 0 });
  const events = feed(bytes(PREFACE, settings(), post(1), data(1, 100), eachStream(50, get, 3)));
  expect(events.slice(0, 3).map(({ type }) => type)).toEqual(['settings', 'request', 'data']);
  expect(events.slice(3).map(({ violation }) => violation.code)).toEqual(Array(50).fill('REFUSED_STREAM'));
  expect(feed(bytes(frame('SETTINGS', ACK, 0), data(1, 1)))[0].violation.name).toBe('STREAM_WINDOW_EXCEEDED');
});
