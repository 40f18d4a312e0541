import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ClientMachine } from '../../../../protocols/wire/http1/client-machine.js';
import { ServerMachine } from '../../../../protocols/wire/http1/server-machine.js';
import { feed, make, split } from './harness.js';

function asking(method = 'GET') {
  const machine = make(ClientMachine);
  machine.sendRequest({ method, target: '/', headers: { host: 'a' } }, '');
  return machine;
}

test('RFC 9110 §8.6: an empty body is declared only where a body is expected', () => {
  expect(asking('GET').output()).toBe('GET / HTTP/1.1\r\nhost: a\r\n\r\n');
  expect(asking('POST').output()).toBe('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 0\r\n\r\n');
});

test.each([{ method: 'GET /x' }, { target: '/a b' }, { target: '/\r\n' }, { version: 'HTTP/1.0' }])(
  'a streamed request with %j is refused',
  (change) => {
    const machine = make(ClientMachine);
    expect(() => machine.sendHeaders({ method: 'PUT', target: '/', headers: {}, ...change })).toThrow(
      expect.objectContaining({ code: 'INVALID_REQUEST' }),
    );
    expect(machine.output()).toBe('');
  },
);

test('RFC 9112 §6.3: a body with no framing ends with the connection, after any interim responses', () => {
  const machine = asking();
  const text = 'HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200\r\nset-cookie: a=1, 2\r\nset-cookie: b\r\n\r\nbody';
  expect(feed(machine, [...text, null])).toMatchObject([
    { type: 'inform', status: 103 },
    { type: 'response', status: 200, setCookie: ['a=1, 2', 'b'] },
    { type: 'data', data: 'body' },
    { type: 'end' },
  ]);
  expect(machine.keepAlive).toBe(false);
});

test.each([
  ['HEAD', 200, true],
  ['GET', 204, true],
  ['GET', 304, true],
  ['GET', 101, false],
  ['CONNECT', 200, false],
])('RFC 9112 §6.3: %s answered by %i ends with its head', (method, status, keepAlive) => {
  const machine = asking(method);
  expect(feed(machine, `HTTP/1.1 ${status} X\r\ncontent-length: 4\r\n\r\nrest`)).toMatchObject([
    { status, bodyLength: 0 },
  ]);
  expect([machine.remote, machine.keepAlive, machine.input.size]).toEqual(['done', keepAlive, 4]);
});

test.each([
  ['HTTP/1.1 20 OK\r\n', 'MALFORMED_START_LINE'],
  ['SSH-2.0', 'MALFORMED_START_LINE'],
  ['HTTP/3.0 200 OK\r\n', 'UNSUPPORTED_VERSION'],
  ['HTTP/1.1 200 OK\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n', 'AMBIGUOUS_FRAMING'],
  ['HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\na', 'TRUNCATED'],
])('the response %j is a fault', (text, code) => {
  expect(feed(asking(), [text, null]).at(-1)).toMatchObject({ type: 'fault', code });
});

test('a response to no request is a fault', () => {
  expect(feed(make(ClientMachine), 'HTTP/1.1 200 OK\r\n\r\n')).toMatchObject([{ code: 'UNSOLICITED' }]);
});

const fields = fc.dictionary(
  fc.stringMatching(/^x-[a-z]{1,8}$/),
  fc.stringMatching(/^(?:[!-~\xe9][ -~]{0,20}[!-~])?$/),
  { maxKeys: 4 },
);
const message = fc.record({
  headers: fields,
  trailers: fields,
  pieces: fc.array(fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.string({ unit: 'binary' })), { maxLength: 4 }),
  mode: fc.constantFrom('whole', 'declared', 'chunked'),
  cuts: fc.array(fc.nat()),
});

function transfer({ headers, trailers, pieces, mode, cuts }, from, to, sendWhole, sendHead) {
  const body = Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
  if (mode === 'whole') {
    sendWhole(headers, body);
  } else {
    sendHead(mode === 'declared' ? { ...headers, 'content-length': body.length } : headers);
    for (const piece of pieces) from.sendData(piece, false);
    from.sendTrailers(trailers);
  }
  const events = feed(to, split(from.output(), cuts));
  expect(events[0].headers).toMatchObject(headers);
  expect(events.find(({ type }) => type === 'data')?.data ?? '').toBe(body.toString('latin1'));
  if (mode === 'chunked') expect(events.at(-1)).toEqual({ type: 'end', trailers });
  expect([to.remote, to.input.size]).toEqual(['done', 0]);
}

test('the two ends, wired together, carry any exchanges unchanged', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(message, message), { minLength: 1, maxLength: 3 }), (exchanges) => {
      const [client, server] = [make(ClientMachine), make(ServerMachine)];
      const request = (headers) => ({ method: 'PUT', target: '/', headers: { host: 'a', ...headers } });
      for (const [up, down] of exchanges) {
        transfer(
          up,
          client,
          server,
          (headers, body) => client.sendRequest(request(headers), body),
          (headers) => client.sendHeaders(request(headers)),
        );
        transfer(
          down,
          server,
          client,
          (headers, body) => server.sendResponse(200, headers, body),
          (headers) => server.sendHeaders(200, headers),
        );
        client.nextExchange();
        server.nextExchange();
      }
    }),
  );
});
