import { loop } from 'remuda/server';
import { expect, test } from 'vitest';
import { frameClient, silentClient } from '../../../../support/frame-client.js';
import { data, END_STREAM, get, grant, MAX, PREFACE, post, settings } from '../../../../support/frames.js';
import { takeLogs } from '../../../../support/logs.js';
import { eventually, gate } from '../../../../support/processes.js';
import { hello, serve } from '../../../../support/servers.js';

async function busy(options = {}, values = {}) {
  const release = gate();
  const server = await serve({ '/': hello, '/slow': (req) => release.then(() => hello(req)) }, options);
  const client = await frameClient(server, values);
  client.send(get(1, '/slow'));
  await client.sync();
  return { server, client, release };
}

test('RFC 9113 §6.8: a stream opened between the two GOAWAY frames completes, and a later one is ignored', async () => {
  const { server, client, release } = await busy();
  const drained = server.drain();
  expect(await client.next('GOAWAY')).toMatchObject({ last: MAX, code: 'NO_ERROR' });
  client.send(get(3));
  expect((await client.response(3)).body).toBe('hello');
  expect(await client.next('GOAWAY')).toMatchObject({ last: 3, code: 'NO_ERROR' });
  client.send(post(5), data(5, 'unprocessed', END_STREAM));
  await client.sync();
  release.open();
  expect((await client.response(1)).body).toBe('hello');
  await client.closed;
  expect([await drained, client.take('HEADERS|RST_STREAM|GOAWAY')]).toMatchObject([{ finished: 1, forced: [] }, []]);
});

test('a drain outlasts goawayCompleteTimeout, and waits for a response that its handler has left queued', async () => {
  const { server, client, release } = await busy({ goawayCompleteTimeout: 0 }, { window: 0 });
  const drained = server.drain({ idleGrace: 0 });
  await client.next('GOAWAY');
  await client.next('GOAWAY');
  release.open();
  await client.sync();
  client.send(grant(1, 5));
  expect([(await client.response(1)).body, (await drained).forced]).toEqual(['hello', []]);
});

test('at its deadline a drain cuts what is left, and names it', async () => {
  const { server } = await busy();
  expect((await server.drain({ timeout: 20 })).forced).toMatchObject([{ requests: ['GET /slow'] }]);
  expect(takeLogs()).toMatchObject([{ level: 'warn' }]);
});

test('stop() resets what is left after the two GOAWAY timeouts', async () => {
  const { server, client } = await busy({ goawayInitialTimeout: 1, goawayCompleteTimeout: 1, shutdown: 'infinity' });
  await server.stop();
  await client.closed;
  expect(client.take('GOAWAY|RST_STREAM')).toMatchObject([
    { last: MAX },
    { last: 1 },
    { id: 1, code: 'INTERNAL_ERROR' },
  ]);
});

test('stop() lets a stream finish within them', async () => {
  const { server, client, release } = await busy({ goawayInitialTimeout: 1 });
  const stopped = server.stop();
  await client.next('GOAWAY');
  await client.next('GOAWAY');
  release.open();
  expect((await client.response(1)).body).toBe('hello');
  await stopped;
});

test('a loop handler is ended cleanly, and an upload that nobody reads is not waited for', async () => {
  const events = loop({ init: (req) => req.streamEvents({ data: 'hi' }), info() {} });
  const server = await serve({ '/': hello, '/events': events }, { lingerTimeout: Infinity });
  const client = await frameClient(server);
  client.send(get(1, '/events'), post(3));
  await client.sync();
  expect((await server.drain({ idleGrace: 0 })).forced).toEqual([]);
  expect(await client.response(1)).toEqual({ status: 200, headers: expect.anything(), body: 'data: hi\n\n' });
});

test('a client that begins to speak during a drain is served, and told to go', async () => {
  const server = await serve(hello);
  const client = await silentClient(server);
  await eventually(() => server.connectionCount).toBe(1);
  const drained = server.drain();
  await eventually(() => server.connections()[0].behaviour.socket.drainPlan).toBeDefined();
  client.send(PREFACE, settings(), get(1));
  expect([(await client.response(1)).body, (await client.next('GOAWAY')).last]).toEqual(['hello', MAX]);
  client.socket.end();
  expect((await drained).forced).toEqual([]);
});
