import { once } from 'node:events';
import { createServer } from 'node:http2';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ClientMachine } from '../../../../protocols/wire/http2/client-machine.js';
import {
  block,
  bytes,
  data,
  END_STREAM,
  fieldsOf,
  frame,
  goaway,
  headers,
  settings,
  word,
} from '../../../support/frames.js';
import { endOf, REQUEST, requester } from './harness.js';

const promise = (parent, id, line = 'GET /pushed') => frame('PUSH_PROMISE', 4, parent, word(id), block(fieldsOf(line)));

function asking(options?, request = REQUEST) {
  const end = requester(options);
  const stream = end.machine.sendRequest(request, '');
  end.sent();
  return { ...end, stream };
}

test("it exchanges hints, a push, large bodies, trailers and a ping with Node's server", async () => {
  const server = createServer().on('stream', (stream) => {
    stream.additionalHeaders({ ':status': 103 });
    stream.pushStream({ ':path': '/pushed' }, (_, pushed) => pushed.end('gift'));
    stream.respond({ 'set-cookie': ['a=1', 'b=2'] }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ sum: 1 })).pipe(stream);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  onTestFinished(() => void server.close(void socket.destroy()));
  const { machine, feed, output } = endOf(ClientMachine, { streamWindowDataThreshold: 0 });
  machine.sendPing(bytes('12345678'));
  machine.sendRequest({ ...REQUEST, method: 'POST' }, 'x'.repeat(1 << 20));
  const events = [];
  socket.write(output());
  for await (const input of socket) {
    for (const event of feed(input)) {
      events.push(event);
      if (event.type === 'response') machine.want(event.stream, Infinity);
    }
    socket.write(output());
    if (machine.streams.size === 0) break;
  }
  const of = (type, id?) => events.filter((event) => event.type === type && event.stream?.id === id);
  expect([of('pong')[0].payload, of('inform', 1)[0].status, of('push', 2)[0].head.path]).toEqual([
    bytes('12345678'),
    103,
    '/pushed',
  ]);
  expect([of('response', 1)[0].setCookie, { ...of('data', 1).at(-1).trailers }]).toEqual([
    ['a=1', 'b=2'],
    { sum: '1' },
  ]);
  expect([1, 2].map((id) => bytes(...of('data', id).map((event) => event.data)).length)).toEqual([1 << 20, 4]);
});

test.each([
  ['no status', headers(1, { x: 1 })],
  ['a status that is no number', headers(1, { ':status': '2xx' })],
  ['the status 101', headers(1, { ':status': 101 }, 0)],
  ["a request's pseudo-header", headers(1, { ':status': 200, ':path': '/' })],
  ['an informational status at its end', headers(1, { ':status': 103 })],
  ['data before its head', data(1, 'a')],
  ['a short body', bytes(headers(1, { ':status': 200, 'content-length': 2 }, 0), data(1, 'a', END_STREAM))],
  ['a body after 204', bytes(headers(1, { ':status': 204 }, 0), data(1, 'a'))],
])('a response with %s resets its stream', (_, input) => {
  const { feed, sent, stream } = asking();
  expect(feed(input).at(-1)).toMatchObject({ type: 'streamError', stream });
  expect(sent()).toMatchObject([{ type: 'RST_STREAM', id: 1, code: 'PROTOCOL_ERROR' }]);
});

test.each([
  ['a stream that the server opens', headers(2, { ':status': 200 }), {}],
  ['a promise with an odd identifier', promise(1, 3), {}],
  ['a promise on an idle stream', promise(3, 2), {}],
  ['a promise on a pushed stream', bytes(promise(1, 2), promise(2, 4)), {}],
  ['a promise where push is off', promise(1, 2), { enablePush: false }],
  ['a server that turns push on', settings({ push: 1 }), {}],
  ['extended CONNECT taken back', bytes(settings({ connect: 1 }), settings({ connect: 0 })), {}],
])('%s ends the connection', (_, input, options) => {
  expect(asking(options).feed(input).at(-1)).toMatchObject({
    type: 'connectionError',
    violation: { code: 'PROTOCOL_ERROR' },
  });
});

test('an unsafe promise, and one that crossed a cancellation, are reset, and what follows on them is ignored', () => {
  const { machine, feed, sent, stream } = asking();
  feed(promise(1, 2, 'POST /'));
  machine.sendReset(stream, 'CANCEL');
  expect(feed(bytes(promise(1, 4), headers(4, { ':status': 200 }), data(2, 'a')))).toEqual([]);
  expect(sent().map(({ id, code }) => `${id} ${code}`)).toEqual(['2 PROTOCOL_ERROR', '1 CANCEL', '4 CANCEL']);
});

test('the length in a response to HEAD describes no body', () => {
  const { feed } = asking({}, { ...REQUEST, method: 'HEAD' });
  expect(feed(headers(1, { ':status': 200, 'content-length': 9 }))).toMatchObject([{ status: 200, bodyLength: 0 }]);
});

test('RFC 9113 §6.8: GOAWAY names the unprocessed streams, and leaves no capacity', () => {
  const { machine, feed } = requester({}, { streams: 3 });
  const streams = [1, 3, 5].map(() => machine.sendRequest(REQUEST, ''));
  expect(() => machine.sendRequest(REQUEST, '')).toThrow('no room');
  expect(feed(goaway(1))[0].unprocessed).toEqual(streams.slice(1));
  expect([machine.streams.size, machine.capacity]).toEqual([1, 0]);
});

test('RFC 8441 §3: a protocol may be named only once the server has allowed it', () => {
  const { machine, feed, sent } = requester();
  const request = { ...REQUEST, method: 'CONNECT', protocol: 'websocket' };
  expect(() => machine.sendHeaders(request)).toThrow('not allowed');
  feed(settings({ connect: 1 }));
  machine.sendHeaders(request);
  machine.sendHeaders({ ...REQUEST, method: 'CONNECT', authority: 'b:443' });
  expect(
    sent()
      .slice(1)
      .map(({ fields }) => fields),
  ).toEqual([fieldsOf('CONNECT /', { ':protocol': 'websocket' }), { ':method': 'CONNECT', ':authority': 'b:443' }]);
});
