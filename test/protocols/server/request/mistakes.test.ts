import { around } from 'remuda/server';
import { expect, test } from 'vitest';
import { httpClient } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { serve } from '../../../support/servers.js';

async function outcomeOf(handler, options) {
  const client = httpClient(await serve({ '/a/:id': handler }, options));
  await client.ask('GET /a/1');
  const { status, body } = await client.ask('GET /a/2');
  return [status, body, takeLogs().map(({ text }) => text)];
}

test.each([
  [(req) => req.reply(200, { id: 'lot-7', high: 120 }), 200, 'req.replyJson(status, value)'],
  [(req) => req.reply(404, { error: 'none', location: 'here' }), 404, 'req.replyJson(status, value)'],
  [() => ({ id: 1 }), 204, 'req.replyJson(200, value)'],
  [async () => [1], 204, 'req.replyJson(200, value)'],
  [async () => Response.json({}), 204, 'fetchHandler()'],
  [() => 'hello', 204, 'req.reply(200, text)'],
])(
  'a plain mistake keeps its response, and is logged once with the right call: %#',
  async (handler, status, advice) => {
    const logged = expect.stringContaining(advice);
    expect(await outcomeOf(handler)).toEqual([status, '', [logged]]);
    const [, , texts] = await outcomeOf(handler, { middlewares: [around((_req, next) => next())] });
    expect(texts).toEqual([expect.stringContaining('The handler of "/a/:id"')]);
  },
);

test.each([
  (req) => req.reply(201, { location: '/a', ETag: '"1"' }),
  (req) => req.reply(200, { 'x-count': 1, custom: 'a' }),
  (req) => req.reply(200, { custom: 'a' }, ''),
  (req) => req.reply(204, { custom: 'a' }),
  (req) => req.reply(200, {}),
  (req) => req.setRespBody('') ?? req.reply(200, { custom: 'a' }),
  (req) => req.reply(200) ?? { id: 1 },
  (req) => req.setRespBody('') ?? { id: 1 },
  () => new Map().set(1, 2),
  () => [].push(1),
  () => null,
])('what may be meant is not logged: %#', async (handler) => {
  expect((await outcomeOf(handler))[2]).toEqual([]);
});
