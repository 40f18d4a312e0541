import { expect, test } from 'vitest';
import { failureOf, opened } from '../../support/peers.js';
import { serve } from '../../support/servers.js';

test('when very many bodies go unread, the oldest are given up so that requests go on', async () => {
  const connection = opened(await serve((req) => req.reply(200, Buffer.alloc(300_000))));
  const responses = await Promise.all(Array.from({ length: 35 }, () => connection.get('/').response()));
  expect([(await failureOf(responses[0].bytes())).code, (await responses[33].bytes()).length]).toEqual([
    'ABANDONED',
    300_000,
  ]);
});
