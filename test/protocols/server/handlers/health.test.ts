import { httpServer, liveness, readiness } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { running } from '../../../support/processes.js';
import { ask } from '../../../support/raw-client.js';
import { LOOPBACK, serve } from '../../../support/servers.js';

const answer = async (server, path) => {
  const { status, body } = await ask(server, `GET ${path}`, 'connection: close');
  return `${status} ${body.trim()}`;
};

test('in the delay of a drain a server is alive, and not ready', async () => {
  const server = await serve({ '/ready': readiness(), '/live': liveness() });
  expect(await answer(server, '/ready')).toBe('200 ok');
  server.drain({ delay: Infinity });
  expect([await answer(server, '/ready'), await answer(server, '/live')]).toEqual(['503 draining', '200 ok']);
});

test('readiness can speak for other listeners, from before their start', async () => {
  const web = httpServer({ ...LOOPBACK, routes: [] });
  const admin = await serve(readiness({ of: [web] }));
  expect(await answer(admin, '/')).toBe('503 stopped');
  await running(web);
  expect(await answer(admin, '/')).toBe('200 ok');
  await web.suspend();
  expect(await answer(admin, '/')).toBe('503 suspended');
});

test.each([
  ['returns nothing', () => {}, '200 ok'],
  ['returns false', async () => false, '503 the check failed'],
  ['throws', () => JSON.parse('secret'), '503 the check failed'],
  ['hangs', () => new Promise(() => {}), '503 the check failed'],
])('a check that %s', async (_what, check, expected) => {
  const server = await serve({
    '/ready': readiness({ check, timeout: 20 }),
    '/live': liveness({ check, timeout: 20 }),
  });
  expect([await answer(server, '/ready'), await answer(server, '/live')]).toEqual([expected, expected]);
  await answer(server, '/ready');
  expect(takeLogs()).toHaveLength(expected === '200 ok' ? 0 : 2);
});
