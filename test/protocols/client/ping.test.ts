import { createServer } from 'node:http2';
import { expect, test } from 'vitest';
import { ACK, frame } from '../../support/frames.js';
import { closedPort, failureOf, listening, opened, scriptedServer } from '../../support/peers.js';
import { hello, serve } from '../../support/servers.js';

const HTTP2 = { protocols: ['http2'] };

async function pinging(...options) {
  const server = await scriptedServer();
  const connection = opened(server, HTTP2);
  const results = options.map((each) => connection.ping(each).catch(({ code }) => code));
  return { connection, results, peer: await server.acceptFrames() };
}

test("ping waits for the connection, and gives the round-trip time to Node's server", async () => {
  const connection = opened(await listening(createServer()), HTTP2);
  const began = performance.now();
  const times = await Promise.all([Infinity, 2 ** 31, undefined].map((timeout) => connection.ping({ timeout })));
  expect(times.map((time) => time > 0 && time < performance.now() - began)).toEqual([true, true, true]);
});

test('each ping takes only its own answer, and a lost connection fails the rest', async () => {
  const { results, peer } = await pinging({}, {});
  const [, second] = [await peer.next('PING'), await peer.next('PING')];
  peer.send(frame('PING', ACK, 0, 'stranger'), frame('PING', ACK, 0, second.payload));
  expect(await results[1]).toBeGreaterThan(0);
  peer.socket.end();
  expect(await results[0]).toBe('CONNECTION_LOST');
});

test('a ping that times out leaves the connection up, and closing fails one that waits', async () => {
  const { connection, results } = await pinging({});
  await connection.up();
  expect([(await failureOf(connection.ping({ timeout: 1 }))).code, connection.info().state]).toEqual(['TIMEOUT', 'up']);
  connection.close();
  expect([await results[0], (await failureOf(connection.ping())).code]).toEqual(['CLOSED', 'CLOSED']);
});

test.each(['http1', 'raw'])('%s has no ping', async (protocol) => {
  const connection = opened(await serve(hello), { protocols: [protocol] });
  expect(await failureOf(connection.ping())).toMatchObject({
    code: 'UNSUPPORTED',
    message: expect.stringContaining('HTTP/2'),
  });
});

test('a ping fails as connecting does', async () => {
  const connection = opened(await closedPort(), { ...HTTP2, retry: 0 });
  expect(await failureOf(connection.ping())).toMatchObject({ code: 'CONNECT_FAILED' });
});
