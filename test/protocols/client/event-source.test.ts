import { gzipSync } from 'node:zlib';
import { clientPool } from 'remuda/client';
import { expect, test } from 'vitest';
import { failureOf, opened } from '../../support/peers.js';
import { eventually, gate, running } from '../../support/processes.js';
import { serve } from '../../support/servers.js';

const urlOf = ({ port }) => `http://127.0.0.1:${port}`;
const one = (req) => req.streamEvents({ id: '1', data: 'a' }, { fin: true });

async function dataOf(events) {
  const all = [];
  for await (const { data } of events) all.push(data);
  return all;
}

test.each([
  [301, ['/', '/feed', '/feed 1']],
  [308, ['/', '/feed', '/feed 1']],
  [302, ['/', '/feed', '/ 1', '/feed 1']],
  [303, ['/', '/feed', '/ 1', '/feed 1']],
  [307, ['/', '/feed', '/ 1', '/feed 1']],
])('events follow a %i, and remember it only if it is permanent', async (status, expected) => {
  const asked = [];
  const server = await serve({
    '/*': (req) => {
      const id = req.headers['last-event-id'];
      asked.push(`${req.path} ${id ?? ''}`.trim());
      if (req.path === '/') return req.redirect('feed', status);
      return id ? req.reply(204) : one(req);
    },
  });
  expect([await dataOf(opened(server).events('/', { retryDelay: 0 })), asked]).toEqual([['a'], expected]);
});

test('a pool follows a redirect to another origin without credentials, and a connection refuses it', async () => {
  const seen = [];
  const there = await serve((req) => {
    seen.push([req.headers.authorization, req.headers.cookie, req.headers.plain]);
    return seen.length === 1 ? one(req) : req.reply(204);
  });
  const here = await serve((req) => req.redirect(urlOf(there), 308));
  const pool = await running(clientPool({ headers: { authorization: 'secret' } }));
  const options = { headers: { Cookie: 'a=1', plain: 'kept' }, retryDelay: 0 };
  expect(await dataOf(pool.events(urlOf(here), options))).toEqual(['a']);
  expect(await failureOf(dataOf(opened(here).events('/')))).toMatchObject({ code: 'BAD_RESPONSE', status: 308 });
  expect(seen).toEqual(Array(2).fill([undefined, undefined, 'kept']));
});

test.each(['/', 'ftp://a/', undefined])('a redirect to %s ends the events with an error', async (location) => {
  const server = await serve((req) => req.reply(302, { location }));
  expect(await failureOf(dataOf(opened(server).events('/')))).toMatchObject({ code: 'BAD_RESPONSE', status: 302 });
});

test.each([
  { 'content-type': 'Text/Event-Stream ; charset' },
  { 'content-type': 'text/event-stream;;charset="a, b/c"; charset=utf-8' },
  { 'content-type': 'text/plain, text/event-stream, */*' },
  { 'content-type': 'text/event-stream', 'content-encoding': 'none' },
  { 'content-type': 'text/event-stream', 'content-encoding': 'gzip' },
])('a stream with the headers %j is read', async (headers) => {
  const body = headers['content-encoding'] === 'gzip' ? gzipSync('data: a\n\n') : 'data: a\n\n';
  const events = opened(await serve((req) => req.reply(200, headers, body))).events('/');
  expect((await events.next()).value.data).toBe('a');
  await events.return();
});

/** Reads the first event, and resolves once its response has ended. `rest` is the wait for the next event. */
async function betweenAttempts(events, isIdle) {
  await events.next();
  const rest = events.next();
  await eventually(isIdle).toBe(true);
  return { rest };
}

test('a shutdown between attempts ends the events at once', async () => {
  const server = await serve(one);
  const [connection, pool] = [opened(server), await running(clientPool())];
  const options = { retryDelay: Infinity };
  const first = await betweenAttempts(connection.events('/', options), () => connection.info().active === 0);
  const second = await betweenAttempts(pool.events(urlOf(server), options), () => pool.info()[0].active === 0);
  await Promise.all([connection.shutdown(), pool.stop()]);
  expect([(await first.rest).done, (await second.rest).done]).toEqual([true, true]);
});

test('the events end while a shutdown waits for other requests', async () => {
  const answer = gate();
  const server = await serve({ '/': one, '/slow': () => answer });
  const pool = await running(clientPool());
  const slow = pool.get(`${urlOf(server)}/slow`).response();
  const events = pool.events(urlOf(server), { retryDelay: 0 });
  await events.next();
  await eventually(() => pool.info()[0].active).toBe(1);
  const stopped = pool.stop();
  expect((await events.next()).done).toBe(true);
  answer.open();
  await Promise.all([slow, stopped]);
});

test('an abort between attempts is reported, and so is a connection that was closed from the start', async () => {
  const [connection, abort] = [opened(await serve(one)), new AbortController()];
  const events = connection.events('/', { retryDelay: Infinity, signal: abort.signal });
  const { rest } = await betweenAttempts(events, () => connection.info().active === 0);
  abort.abort();
  expect((await failureOf(rest)).code).toBe('CANCELLED');
  connection.close();
  expect((await failureOf(connection.events('/').next())).code).toBe('CLOSED');
});
