import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { nodeHttp } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate } from '../../../support/processes.js';
import { head, rawClient } from '../../../support/raw-client.js';
import { listen } from '../../../support/servers.js';

test('of three pipelined requests, the one that throws gets the 500', async () => {
  const held = [];
  const server = await listen(
    nodeHttp((req, res) => {
      if (held.push(res) === 2) throw new Error('on purpose');
      if (req.url === '/3') for (const each of held) each.setHeader('x-late', '1').end(each.req.url);
    }),
  );
  const client = await rawClient(server);
  client.send(head('GET /1') + head('GET /2') + head('GET /3'));
  const responses = [await client.response(), await client.response(), await client.response()];
  expect(responses.map(({ status, body }) => `${status} ${body}`)).toEqual(['200 /1', '500 ', '200 /3']);
  expect(takeLogs()).toMatchObject([{ err: { message: 'on purpose' } }]);
});

test("finish and close listeners have their request's async context, and the next request begins with none", async () => {
  const [id, log, waiting] = [new AsyncLocalStorage(), [], gate()];
  const note = (req, res) => {
    for (const event of ['finish', 'close']) res.on(event, () => log.push(`${req.url} ${event} ${id.getStore()}`));
  };
  const app = express()
    .use((req, res, next) => {
      if (id.getStore() !== undefined) log.push('leaked');
      if (req.url === '/outside') note(req, res);
      id.run(req.url, next);
    })
    .get('/outside', (_req, res) => res.send('ok'))
    .get('/inside', (req, res) => note(req, res) ?? setImmediate(() => res.send('ok')))
    .get('/left', (req, res) => waiting.open(note(req, res)));
  const client = await rawClient(await listen(nodeHttp(app)));
  client.send(head('GET /inside') + head('GET /outside'));
  await client.response().then(client.response);
  client.send(head('GET /left'));
  await waiting;
  client.socket.destroy();
  await eventually(() => log.toSorted()).toEqual([
    '/inside close /inside',
    '/inside finish /inside',
    '/left close /left',
    '/outside close /outside',
    '/outside finish /outside',
  ]);
});
