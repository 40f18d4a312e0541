import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { clientPool, open } from 'remuda/client';
import { expect, test } from 'vitest';
import { listening, opened, QUICK, scriptedServer } from '../../support/peers.js';
import { running, settled } from '../../support/processes.js';

const ok = (body, lines = '') => `HTTP/1.1 200 OK\r\n${lines}content-length: ${body.length}\r\n\r\n${body}`;
const outcome = (stream) => stream.body().then(String, ({ code }) => code);

/** The paths of the next `count` requests. */
async function paths(peer, count) {
  const seen = [];
  while (seen.length < count) seen.push((await peer.request()).split(' ')[1]);
  return seen.join(' ');
}

/** A connection with GET /1, /2 and /3 in flight. */
async function threeInFlight(options = {}) {
  const server = await scriptedServer();
  const connection = opened(server, { pipelining: 3, ...options });
  const streams = ['/1', '/2', '/3'].map((path) => connection.get(path));
  const peer = await server.accept();
  expect(await paths(peer, 3)).toBe('/1 /2 /3');
  return { server, connection, streams, peer, outcomes: () => Promise.all(streams.map(outcome)) };
}

/** Accepts a connection, and answers these requests, which must come one at a time. */
async function answerAlone(server, connection, ...expected) {
  const peer = await server.accept();
  for (const [index, path] of expected.entries()) {
    expect([await paths(peer, 1), connection.info().queued]).toEqual([path, expected.length - index - 1]);
    peer.send(ok(path));
  }
}

test('requests are sent up to the depth, and each gets its own response', async () => {
  const { connection, peer, outcomes } = await threeInFlight();
  const head = connection.head('/4').response();
  await settled();
  expect(connection.info()).toMatchObject({ active: 3, queued: 1 });
  peer.send(`${ok('a')}HTTP/1.1 103\r\n\r\nHTTP/1.1 200\r\ntransfer-encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n`);
  expect(await paths(peer, 1)).toBe('/4');
  peer.socket.end(`${ok('c')}HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n`);
  expect([await outcomes(), await (await head).text()]).toEqual([['a', 'b', 'c'], '']);
});

const get = (connection) => connection.get('/');
const UNFIT = [
  ['a POST', (connection) => connection.post('/')],
  ['a streamed body', (connection) => connection.put('/', { body: Readable.from([]) })],
  ['a large body', (connection) => connection.put('/', { body: 'x'.repeat(70_000) })],
  ['an upgrade', (connection) => connection.get('/', { upgrade: 'other' })],
  ['a tunnel', (connection) => connection.connect('a:1')],
  ['connection: close', (connection) => connection.get('/', { headers: { connection: 'close' } })],
];

test.each([
  ['by default', get, get, { pipelining: undefined }],
  ['in HTTP/1.0', get, get, { version: 'HTTP/1.0' }],
  ['behind HEAD', (connection) => connection.head('/'), get, {}],
  [
    'behind an event stream',
    (connection) => connection.get('/', { headers: { accept: 'text/event-stream' } }),
    get,
    {},
  ],
  ...UNFIT.map(([name, send]) => [`behind ${name}`, send, get, {}]),
  ...UNFIT.map(([name, send]) => [`for ${name}`, get, send, {}]),
])('there is no pipelining %s', async (_, first, second, options) => {
  const server = await scriptedServer();
  const connection = opened(server, { pipelining: 5, ...options });
  for (const send of [first, second, get]) send(connection);
  await (await server.accept()).request();
  expect(connection.info()).toMatchObject({ active: 1, queued: 2 });
});

test.each([
  ['says that it will close', ok('a', 'connection: close\r\n') + ok('wrong'), 'a'],
  ['closes', ok('a'), 'a'],
  ['cuts a body short', ok('abc').slice(0, -1), 'CONNECTION_LOST'],
  ['sends more than its length', `${ok('a')}surplus\r\n${ok('wrong')}`, 'a'],
  ['sends a body with a 204', ok(ok('wrong')).replace('200', '204'), ''],
])('when the server %s, the requests behind are sent again, alone and in order', async (_, answer, first) => {
  const { server, connection, peer, outcomes } = await threeInFlight();
  peer.socket.end(answer);
  await answerAlone(server, connection, '/2', '/3');
  expect(await outcomes()).toEqual([first, '/2', '/3']);
});

test('a reset before any response loses no request', async () => {
  const { server, connection, peer, outcomes } = await threeInFlight();
  peer.socket.resetAndDestroy();
  await answerAlone(server, connection, '/1', '/2', '/3');
  expect(await outcomes()).toEqual(['/1', '/2', '/3']);
});

test("a cancelled request's response goes to no other", async () => {
  const { server, connection, streams, peer, outcomes } = await threeInFlight();
  streams[1].cancel();
  peer.send(ok('a') + ok('b') + ok('c'));
  await answerAlone(server, connection, '/3');
  expect(await outcomes()).toEqual(['a', 'CANCELLED', '/3']);
});

test('a body that is not read holds up no request behind it, and can be read later', async () => {
  const { server, connection, streams, peer } = await threeInFlight();
  peer.send(ok('x'.repeat(1 << 20)) + ok('b') + ok('c'));
  await answerAlone(server, connection, '/2', '/3');
  expect([await outcome(streams[2]), (await outcome(streams[0])).length]).toEqual(['/3', 1 << 20]);
});

test('a shutdown waits for the pipelined requests, and a close fails them', async () => {
  const [patient, abrupt] = [await threeInFlight(), await threeInFlight()];
  const ended = patient.connection.shutdown();
  patient.peer.send(ok('a') + ok('b') + ok('c'));
  abrupt.connection.close();
  expect([await patient.outcomes(), await ended]).toEqual([['a', 'b', 'c'], { kind: 'normal' }]);
  expect(await abrupt.outcomes()).toEqual(['CLOSED', 'CLOSED', 'CLOSED']);
});

test('a pool that can open no more connections pipelines on the least loaded', async () => {
  const server = await scriptedServer();
  const pool = await running(clientPool({ pipelining: 3, maxConnections: 2, closeTimeout: 0 }));
  const ask = (path) => outcome(pool.get(`http://127.0.0.1:${server.port}${path}`));
  const [results, peers] = [[], []];
  for (const path of ['/1', '/2']) {
    results.push(ask(path));
    peers.push(await server.accept());
    await peers.at(-1).request();
  }
  results.push(ask('/3'), ask('/4'));
  expect([await paths(peers[0], 1), await paths(peers[1], 1)]).toEqual(['/3', '/4']);
  peers[0].send(ok('1') + ok('3'));
  peers[1].send(ok('2') + ok('4'));
  expect(await Promise.all(results)).toEqual(['1', '2', '3', '4']);
});

test('whenever a server closes and whatever is cancelled, every other request gets its own response', async () => {
  let perConnection = 0;
  const posted = [];
  const server = await listening(
    createServer({ noDelay: true }, (socket) => {
      let [text, left] = ['', perConnection];
      socket.on('data', (data) => {
        const heads = (text + data).split('\r\n\r\n');
        text = heads.pop();
        for (const [method, path] of heads.map((head) => head.split(' '))) {
          if (left-- <= 0) return;
          if (method === 'POST') posted.push(path);
          const response = ok(path, left === 0 ? 'connection: close\r\n' : '');
          socket[left === 0 ? 'end' : 'write'](method === 'HEAD' ? response.slice(0, -path.length) : response);
        }
      });
    }),
  );
  const origin = `http://127.0.0.1:${server.port}`;
  const plans = fc.record({
    methods: fc.array(fc.constantFrom('GET', 'GET', 'GET', 'DELETE', 'HEAD', 'POST', 'cancel'), {
      size: 'medium',
      maxLength: 25,
    }),
    perConnection: fc.integer({ min: 1, max: 12 }),
    pipelining: fc.integer({ min: 2, max: 8 }),
    isPool: fc.boolean(),
  });
  const property = fc.asyncProperty(plans, async (plan) => {
    perConnection = plan.perConnection;
    const options = { ...QUICK, pipelining: plan.pipelining };
    const client = plan.isPool ? await clientPool({ ...options, maxConnections: 2 }).start() : open(origin, options);
    const streams = plan.methods.map((method, index) =>
      client.request(method === 'cancel' ? 'GET' : method, `${plan.isPool ? origin : ''}/${index}`),
    );
    const results = streams.map(outcome);
    for (const [index, method] of plan.methods.entries()) {
      if (method !== 'cancel') continue;
      await results[Math.max(index - 2, 0)];
      streams[index].cancel();
    }
    const seen = await Promise.all(results);
    await (plan.isPool ? client.stop() : client.shutdown());
    for (const [index, method] of plan.methods.entries()) {
      expect([method === 'HEAD' ? '' : `/${index}`, method === 'cancel' && 'CANCELLED']).toContain(seen[index]);
    }
    expect(posted.splice(0)).toHaveLength(plan.methods.filter((method) => method === 'POST').length);
  });
  await fc.assert(property, { numRuns: 60 });
});
