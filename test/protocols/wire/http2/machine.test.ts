import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ClientMachine } from '../../../../protocols/wire/http2/client-machine.js';
import { ServerMachine } from '../../../../protocols/wire/http2/server-machine.js';
import {
  block,
  bytes,
  data,
  END_STREAM,
  eachStream,
  fieldsOf,
  frame,
  get,
  grant,
  headers,
  MAX,
  ping,
  post,
  reset,
  settings,
  word,
} from '../../../support/frames.js';
import { endOf, REQUEST, requester, responder } from './harness.js';

const UNLIMITED = { count: Infinity, period: 1 };

const payload = fc.oneof(
  fc.constantFrom('', 'a', 'é', '😀', '\ud83d', '\ude00').chain((text) => fc.nat(900).map((n) => text.repeat(n))),
  fc.tuple(fc.nat(70_000), fc.nat(255)).map(([length, byte]) => Buffer.alloc(length, byte)),
);
const message = fc.record({ pieces: fc.array(payload, { maxLength: 3 }), trailers: fc.boolean() });
const windows = fc.record({
  initialStreamWindowSize: fc.constantFrom(0, 700, 65_535, MAX),
  initialConnectionWindowSize: fc.constantFrom(65_535, MAX),
  streamWindowMarginSize: fc.constantFrom(0, 5000, MAX),
  streamWindowUpdateThreshold: fc.constantFrom(0, 9000, MAX),
  connectionWindowUpdateThreshold: fc.constantFrom(0, MAX),
  maxFrameSizeReceived: fc.constantFrom(16_384, 50_000),
  maxDecodeTableSize: fc.constantFrom(0, 100, 65_536),
  maxEncodeTableSize: fc.constantFrom(0, 4096, 65_536),
  maxReceivedFrameRate: fc.constant(UNLIMITED),
});

function sendBody(machine, stream, { pieces, trailers }) {
  for (const piece of pieces) machine.sendData(stream, piece, false);
  if (trailers) machine.sendTrailers(stream, { 'x-end': stream.id });
  else machine.sendData(stream, '', true);
}

test('two ends deliver any bodies whole, under any windows, in reads of any size', () => {
  const exchanges = fc.array(fc.tuple(message, message), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(windows, windows, exchanges, fc.integer({ min: 500, max: 99_999 }), (near, far, plan, readSize) => {
      const ends = [endOf(ClientMachine, near), endOf(ServerMachine, far)];
      const received = new Map();
      for (const [request] of plan) sendBody(ends[0].machine, ends[0].machine.sendHeaders(REQUEST), request);

      function onEvent(machine, side, { type, stream, data, trailers, violation }) {
        expect(violation).toBeUndefined();
        if (type === 'request') {
          machine.sendHeaders(stream, 200, { 'x-id': stream.id });
          sendBody(machine, stream, plan[stream.id >> 1][1]);
        }
        if (type === 'request' || type === 'response') {
          stream.owner = [];
          machine.want(stream, 3000);
        } else if (type === 'data') {
          stream.owner.push(data);
          machine.want(stream, data.length);
          if (trailers) received.set(`${side} ${stream.id}`, [Buffer.concat(stream.owner), trailers['x-end']]);
        }
      }
      for (let turn = 0, quiet = 0; quiet < 3 && turn < 5000; turn++) {
        const [from, to] = turn % 2 ? [ends[1], ends[0]] : ends;
        if (quiet > 0) from.machine.outflow.release();
        const output = from.output(readSize);
        quiet = output.length > 0 ? 0 : quiet + 1;
        for (let at = 0; at < output.length; at += readSize) {
          for (const event of to.feed(output.subarray(at, at + readSize))) onEvent(to.machine, turn % 2, event);
        }
      }
      for (const [index, messages] of plan.entries()) {
        for (const [side, { pieces, trailers }] of messages.entries()) {
          const [body, end] = received.get(`${side} ${index * 2 + 1}`);
          expect(body.equals(Buffer.concat(pieces.map((piece) => Buffer.from(piece))))).toBe(true);
          expect(end).toBe(trailers ? String(index * 2 + 1) : undefined);
        }
      }
      expect(ends.flatMap(({ machine }) => [machine.streams.size, machine.outflow.queued])).toEqual([0, 0, 0, 0]);
    }),
  );
});

const id = fc.nat(7);
const anyFrame = fc.oneof(
  id.map((n) => get(n | 1)),
  id.map((n) => post(n | 1)),
  fc.tuple(id, fc.nat(1)).map(([n, flags]) => headers(n, { ':status': 200 }, flags)),
  fc.tuple(id, id).map(([n, promised]) => frame('PUSH_PROMISE', 4, n, word(promised), block(fieldsOf('GET /')))),
  fc.tuple(id, fc.nat(20), fc.nat(1)).map((parts) => data(...parts)),
  fc.tuple(id, fc.constantFrom(0, 1, MAX)).map((parts) => grant(...parts)),
  id.map((n) => reset(n)),
  fc.tuple(fc.nat(10), fc.nat(63), id, fc.uint8Array({ maxLength: 12 })).map((parts) => frame(...parts)),
);

test.each([
  ['responder', responder],
  ['requester', requester],
])('whatever frames a %s gets, its events and output do not depend on how they were split', (_, make) => {
  function run(pieces) {
    const end = make();
    for (let n = 0; n < 3 && make === requester; n++) end.machine.sendHeaders(REQUEST);
    const events = pieces.flatMap((piece) => end.feed(piece));
    expect(events.slice(0, -1).map(({ type }) => type)).not.toContain('connectionError');
    return [events, end.output()];
  }
  fc.assert(
    fc.property(fc.array(anyFrame), (frames) => {
      const input = bytes(...frames);
      expect(run([...input].map((byte) => Buffer.of(byte)))).toEqual(run([input]));
    }),
    { numRuns: 1000 },
  );
});

function answering(bodies, options?, values?) {
  const end = responder(options, values);
  const streams = end.feed(eachStream(bodies.length, get)).map(({ stream }) => stream);
  for (const [index, stream] of streams.entries()) end.machine.sendResponse(stream, 200, {}, bodies[index]);
  const bodyFrames = (budget?) => end.sent(budget).filter(({ type }) => type === 'DATA');
  return { ...end, streams, bodyFrames, lengths: () => bodyFrames().map(({ length }) => length) };
}

test('streams take turns a frame at a time, and a late one joins the round', () => {
  const { machine, feed, bodyFrames } = answering([Buffer.alloc(99_000), Buffer.alloc(99_000)], {}, { window: MAX });
  feed(grant(0, 1 << 20));
  expect(bodyFrames(3 * 16_384).map(({ id }) => id)).toEqual([1, 3, 1]);
  machine.sendResponse(feed(get(5))[0].stream, 200, {}, 'late');
  expect(bodyFrames(3 * 16_384).map(({ id }) => id)).toEqual([3, 1, 5, 3]);
});

test('frames are cut when they are sent, by the settings of that moment', () => {
  const { feed, lengths } = answering([Buffer.alloc(60_000)], {}, { window: 0 });
  expect(lengths()).toEqual([]);
  feed(settings({ frame: 40_000, window: 65_535 }));
  expect(lengths()).toEqual([40_000, 20_000]);
});

test('a long text is encoded in strides that never part a surrogate pair', () => {
  const text = `a${'😀'.repeat(100_000)}`;
  const { feed, bodyFrames } = answering([text], {}, { window: MAX });
  feed(grant(0, 1 << 20));
  expect(bytes(...bodyFrames().map(({ payload }) => payload)).toString() === text).toBe(true);
});

test('maxFrameSizeSent caps what the peer allows', () => {
  expect(answering([Buffer.alloc(30_000)], { maxFrameSizeSent: 20_000 }, { frame: 50_000 }).lengths()).toEqual([
    20_000, 10_000,
  ]);
});

test('streamWindowDataThreshold holds data back from a sliver of a window, until it is released', () => {
  const { machine, lengths } = answering([Buffer.alloc(50_000)], {}, { window: 40_000 });
  expect(lengths()).toEqual([16_384, 16_384]);
  machine.outflow.release();
  expect(lengths()).toEqual([7232]);
  expect(
    answering([Buffer.alloc(50_000)], { streamWindowDataThreshold: 0 }, { window: 40_000 }).lengths(),
  ).toHaveLength(3);
});

test('RFC 9113 §6.9.2: a window that the settings made negative must be refilled first', () => {
  const { feed, lengths } = answering(['0123456789'], {}, { window: 4 });
  expect(lengths()).toEqual([4]);
  feed(bytes(settings({ window: 1 }), grant(1, 3)));
  expect(lengths()).toEqual([]);
  feed(grant(1, 2));
  expect(lengths()).toEqual([2]);
});

test('over 5 GB on one stream, no window that is granted passes its maximum', () => {
  const size = 2 ** 24 - 1;
  const most = { streamWindowMarginSize: MAX, connectionWindowMarginSize: MAX, maxFrameSizeReceived: size };
  const { machine, feed, sent } = responder({
    ...most,
    initialConnectionWindowSize: MAX,
    streamWindowUpdateThreshold: MAX,
    connectionWindowUpdateThreshold: MAX,
  });
  const granted = [MAX, 65_535];
  const piece = frame('DATA', 0, 1, Buffer.alloc(size));
  machine.want(feed(post(1))[0].stream, Infinity);
  for (let n = 0; n < 320; n++) {
    for (const { id, size } of sent()) granted[id] += size;
    expect(granted).toEqual([MAX, MAX]);
    expect(feed(piece)[0].type).toBe('data');
    for (const id of [0, 1]) granted[id] -= size;
  }
});

test.each([
  ['U+0D0A, which bytes would make a line end', { x: 'a\u0d0ab' }],
  ['a line end', { x: 'a\r\nb' }],
  ['a pseudo-header', { ':status': 500 }],
])('a header with %s throws, and leaves the table as it was', (_, bad) => {
  const { machine, feed, sent } = responder();
  const [{ stream }] = feed(get(1));
  expect(() => machine.sendResponse(stream, 200, { 'x-first': 'a', ...bad }, '')).toThrow(/header/);
  machine.sendResponse(stream, 200, { 'x-first': 'a' }, '');
  expect(sent()).toMatchObject([{ fields: { ':status': '200', 'x-first': 'a' } }]);
});

test('rates begin afresh each period, and honest work earns more', () => {
  const rate = { count: 2, period: 100 };
  const pings = (count) => bytes(...Array(count).fill(ping()));
  const { feed } = responder({ maxReceivedFrameRate: rate });
  expect([feed(pings(2), 100), feed(pings(2), 200)]).toEqual([[], []]);
  expect(feed(bytes(get(1), pings(4)), 201).map(({ type }) => type)).toEqual(['request']);
  expect(feed(pings(1), 299)).toMatchObject([{ violation: { limit: 'maxReceivedFrameRate' } }]);

  const busy = responder({ maxCancelStreamRate: rate });
  for (let n = 1; n < 400; n += 4) {
    const [{ stream }, ...rest] = busy.feed(bytes(get(n), get(n + 2), reset(n + 2)));
    expect(rest.map(({ type }) => type)).toEqual(['request', 'reset']);
    busy.machine.sendResponse(stream, 204, {}, '');
  }
});

test('frames that crossed our reset are ignored, however many resets have followed', () => {
  const { machine, feed } = responder();
  for (let n = 1; n < 4000; n += 2) machine.sendReset(feed(post(n))[0].stream, 'CANCEL');
  expect(feed(bytes(data(1, 'a'), headers(1, { x: 1 }), data(3999, 'a', END_STREAM)))).toEqual([]);
});
