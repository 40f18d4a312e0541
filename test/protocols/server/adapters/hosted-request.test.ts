import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { nodeHttp } from 'remuda/server';
import { expect, test } from 'vitest';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate } from '../../../support/processes.js';
import { listening, script } from '../../../support/program.js';
import { head, rawClient } from '../../../support/raw-client.js';
import { listen } from '../../../support/servers.js';

test('what a request leaves behind is logged, and fails no later request on its connection', async () => {
  const server = await listening(
    script(`
      // The client can send its next request before a response's \`close\`, so the two wait for each other.
      let wake, onWaiting;
      const next = () => new Promise((resolve) => { wake = resolve; onWaiting?.(); });
      const fail = () => { throw new Error('left behind'); };
      const PLACES = {
        '/handler': (req, res, leave) => { leave(); res.end(); },
        '/body': (req, res, leave) => req.resume().on('end', () => { leave(); res.end(); }),
        '/finish': (req, res, leave) => res.on('finish', leave).end(),
        '/close': (req, res, leave) => res.on('close', leave).end(),
        '/write': (req, res, leave) => res.write('a', () => { leave(); res.end(); }),
      };
      const KINDS = {
        reject: () => next().then(fail),
        timer: () => next().then(() => setImmediate(fail)),
        microtask: () => next().then(() => queueMicrotask(fail)),
      };
      async function application(req, res) {
        const [path, kind] = req.url.split('?');
        if (path !== '/later') return PLACES[path](req, res, KINDS[kind]);
        if (wake === undefined) await new Promise((resolve) => { onWaiting = resolve; });
        wake();
        wake = undefined;
        setImmediate(() => setImmediate(() => res.end('unharmed')));
      }
      const web = listener({ host: '127.0.0.1', port: 0, protocol: nodeHttp(application) });
      await startApplication({ children: [web] });
      console.log('listening on', web.port);`),
  );
  const client = await rawClient(server);
  const paths = ['/handler', '/body', '/finish', '/close', '/write'];
  const kinds = ['reject', 'timer', 'microtask'];
  for (const target of paths.flatMap((path) => kinds.map((kind) => `${path}?${kind}`))) {
    await client.ask(`${head(`POST ${target}`, 'content-length: 1')}x`);
    expect([target, (await client.ask(head('GET /later'))).body]).toEqual([target, 'unharmed']);
  }
  client.socket.destroy();
  server.child.kill('SIGTERM');
  const { stderr } = await server.exited;
  expect(stderr.match(/(?<=request: POST ).*/g)).toEqual(paths.flatMap((path) => kinds.map(() => path)));
});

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
