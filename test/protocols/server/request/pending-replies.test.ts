// A reply ends the chain, in every place that can refuse a request, whether or not it is awaited.
import { observer } from 'remuda/observer';
import { fetchHandler, loop, rest, route, scope, staticFiles, websocket } from 'remuda/server';
import { describe, expect, test } from 'vitest';
import { tempFile } from '../../../support/files.js';
import { takeLogs } from '../../../support/logs.js';
import { ask } from '../../../support/raw-client.js';
import { serve } from '../../../support/servers.js';
import { HANDSHAKE } from '../../../support/websocket.js';

const page = () => tempFile('page.txt', 'sign in');
const UPGRADE = Object.entries({ ...HANDSHAKE, connection: 'upgrade', upgrade: 'websocket', origin: 'https://other' });

/** Each makes a handler that refuses, and gives the status that the client should get. */
const REPLIES = {
  reply: () => [(req) => req.reply(401), 401],
  replyJson: () => [(req) => req.replyJson(401, {}), 401],
  redirect: () => [(req) => req.redirect('/in'), 302],
  streamReply: () => [(req) => req.streamReply(401), 401],
  replyFile: (path = page()) => [(req) => req.replyFile(path, { status: 401 }), 401],
  'replyFile of a missing file': (path = tempFile('missing')) => [(req) => req.replyFile(path, { status: 401 }), 404],
  staticFiles: () => [staticFiles({ file: page() }), 200],
  rest: () => [rest({ forbidden: true }), 403],
  fetchHandler: () => [fetchHandler(async () => new Response('', { status: 401 })), 401],
  loop: () => [loop({ init: (req, self) => self.sleep(1).then(() => req.reply(401)), info() {} }), 401],
};

/** Each puts `refuse` before `secret`, and returns the server's options. */
const PLACES = {
  onRequest: (refuse, secret) => ({ onRequest: refuse, routes: [route('/', secret)] }),
  'a middleware': (refuse, secret) => ({ middlewares: [refuse], routes: [route('/', secret)] }),
  'a middleware that waits afterwards': (refuse, secret) => ({
    middlewares: [(req, _env, self) => refuse(req, self) ?? self.sleep(10)],
    routes: [route('/', secret)],
  }),
  "a scope's middleware": (refuse, secret) => ({
    routes: [scope('/', { middlewares: [refuse] }, [route('/', secret)])],
  }),
  "a WebSocket's upgrade": (refuse, secret) => only(websocket({ origins: '*', upgrade: refuse, init: secret })),
  "a WebSocket's origins": (refuse, secret) => only(websocket({ origins: (_, req) => !refuse(req), upgrade: secret })),
  "a resource's init": (refuse, secret) => only(rest({ init: refuse, resourceExists: secret })),
  "a resource's question": (refuse, secret) =>
    only(rest({ isAuthorized: (_, req) => !refuse(req), resourceExists: secret })),
  "a Fetch application's context": (refuse) => only(fetchHandler((_, { req }) => refuse(req))),
  "the observer's authorize": (refuse) => only(observer({ authorize: (req) => !refuse(req) })),
};

const only = (handler) => ({ routes: [route('/', handler)] });

describe.each(Object.keys(PLACES))('in %s', (place) => {
  test.each(Object.keys(REPLIES))('%s is the answer, and nothing behind it runs', async (kind) => {
    const [reply, status] = REPLIES[kind]();
    const [selves, ran] = [new Map(), []];
    const options = PLACES[place](
      (req) => void reply(req, selves.get(req)),
      () => void ran.push('secret'),
    );
    const middlewares = options.middlewares ?? [];
    const onRequest = (req, self) => selves.set(req, self) && options.onRequest?.(req, self);
    const server = await serve({}, { ...options, middlewares, onRequest });
    const lines = place.includes('WebSocket') ? UPGRADE.map((pair) => pair.join(': ')) : [];
    expect([(await ask(server, 'GET /', ...lines)).status, ran]).toEqual([status, []]);
  });
});

test('a loop whose init sends a file handles no message', async () => {
  const path = page();
  const init = (req, self) => self.pid.send('secret') ?? void req.replyFile(path, { status: 401 });
  const server = await serve(loop({ init, info: (_, text, req) => req.reply(200, text) }));
  expect(await ask(server, 'GET /')).toMatchObject({ status: 401, body: 'sign in' });
});

test('a middleware that catches the failure of its file lets the chain go on', async () => {
  const path = tempFile('missing');
  const server = await serve((req) => req.reply(200, 'made'), {
    middlewares: [(req) => req.replyFile(path).catch(() => {})],
  });
  expect((await ask(server, 'GET /')).body).toBe('made');
});

test('a file that is missing can be replaced by another, without awaiting either', async () => {
  const [missing, path] = [tempFile('missing'), page()];
  const server = await serve((req) => void req.replyFile(missing).catch(() => req.replyFile(path, { status: 404 })));
  expect(await ask(server, 'GET /')).toMatchObject({ status: 404, body: 'sign in' });
});

test('a second reply cannot overtake a file', async () => {
  const path = page();
  const server = await serve((req) => req.replyFile(path, { status: 401 }) && req.reply(200, 'secret'));
  expect([(await ask(server, 'GET /')).status, takeLogs()]).toMatchObject([
    500,
    [{ err: { code: 'ALREADY_REPLIED' } }],
  ]);
});
