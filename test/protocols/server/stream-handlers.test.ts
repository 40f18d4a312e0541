import { spawn } from 'remuda';
import { expect, test } from 'vitest';
import { takeLogs } from '../../support/logs.js';
import { eventually, gate } from '../../support/processes.js';
import { ask, head, rawClient } from '../../support/raw-client.js';
import { hello, serve } from '../../support/servers.js';

const tracer = (log, name) => ({
  init(stream, request) {
    stream.state = `${name}${stream.id}`;
    log.push(`${stream.state} init`);
    return stream.next.init(request);
  },
  data: (stream, data, trailers) => log.push(`${stream.state} data ${data}`) && stream.next.data(data, trailers),
  info: (stream, event) => log.push(`${stream.state} ${event.type}`) && stream.next.info(event),
  terminate: (stream, reason) => log.push(`${stream.state} terminate ${reason.detail ?? reason.kind}`),
});

const answer = (body) => [{ type: 'response', status: 200, headers: {}, body }, { type: 'stop' }];

test('each handler sees every event, outermost first', async () => {
  const log = [];
  const server = await serve(async (req) => req.reply(200, await req.text()), {
    streamHandlers: [tracer(log, 'a'), tracer(log, 'b')],
  });
  await (await rawClient(server)).ask(`${head('POST /', 'content-length: 2')}hi`);
  await eventually(() => log).toEqual(
    ['init', 'data hi', 'data ', 'response', 'EXIT', 'terminate normal'].flatMap((event) => [
      `a1 ${event}`,
      `b1 ${event}`,
    ]),
  );
});

test("a handler can change the request, its body and every response, the server's own included", async () => {
  const handler = {
    init: (stream, request) => stream.next.init({ ...request, path: request.path.replace('/old', '') }),
    data: (stream, data, trailers) => stream.next.data(Buffer.from(String(data).toUpperCase()), trailers),
    info: (stream, event) => stream.next.info(event.headers ? { ...event, headers: { server: 'ours' } } : event),
  };
  const routes = {
    '/echo': async (req) => req.reply(200, await req.text()),
    '/silent': () => {},
    '/killed': (_, self) => self.pid.kill(),
  };
  const client = await rawClient(await serve(routes, { streamHandlers: [handler] }));
  const headers = { server: 'ours' };
  expect(await client.ask(`${head('POST /old/echo', 'content-length: 2')}hi`)).toMatchObject({ body: 'HI', headers });
  expect(await client.ask(head('GET /silent'))).toMatchObject({ status: 204, headers });
  expect(await client.ask(head('GET /killed'))).toMatchObject({ status: 500, headers });
});

test('a handler can answer by itself, now or on a message, and those behind it see nothing', async () => {
  const log = [];
  const handler = {
    init: (stream, { path }) => (path === '/now' ? answer('now') : (stream.send('later') ?? [])),
    info: (_, event) => answer(event.message),
  };
  const server = await serve(() => expect.fail(), { streamHandlers: [handler, tracer(log, 'b')] });
  expect([(await ask(server, 'GET /now')).body, (await ask(server, 'GET /')).body, log]).toEqual(['now', 'later', []]);
});

test('a spawned process is shut down with its stream', async () => {
  const helper = spawn((self) => self.receive());
  const handler = { init: (stream, request) => [{ type: 'spawn', pid: helper }, ...stream.next.init(request)] };
  await ask(await serve(hello, { streamHandlers: [handler] }), 'GET /');
  expect((await helper.exited).kind).toBe('shutdown');
});

test.each([
  ['the client leaves', ({ client }) => client.socket.destroy(), 'closed'],
  ['the connection is killed', ({ server }) => server.connections()[0].kill(), 'killed'],
  ['the body is malformed', ({ client }) => client.send('zz\r\n'), 'MALFORMED_CHUNK'],
])('terminate runs once when %s', async (_, end, reason) => {
  const log = [];
  const begun = gate();
  const server = await serve(() => begun.open() ?? gate(), { streamHandlers: [tracer(log, 'a')] });
  const client = await rawClient(server);
  client.send(head('POST /', 'transfer-encoding: chunked'));
  await begun;
  end({ client, server });
  await server.waitForConnections('==', 0);
  expect(log.filter((line) => line.includes('terminate'))).toEqual([`a1 terminate ${reason}`]);
});

test('earlyError can replace the response to a request that never became a stream', async () => {
  const earlyError = (error, response) => ({ ...response, body: `${error.method} ${error.target} ${error.code}` });
  const server = await serve(hello, { streamHandlers: [{ earlyError }] });
  expect(await ask(server, 'GET /a', 'bad header')).toMatchObject({ status: 400, body: 'GET /a MALFORMED_FIELD' });
});

test.each([
  ['throws', { info: () => undefined.field }, 500],
  ['throws after starting the request', { init: (stream, request) => stream.next.init(request).missing.field }, 500],
  ['is async', { init: async () => [] }, 500],
  ['returns an unknown command', { init: () => [{ type: 'fly' }] }, 500],
  ['sends data before a head', { init: () => [{ type: 'data', data: 'x', fin: true }] }, 500],
  ['puts a line break in a header', { init: () => [{ type: 'headers', status: 200, headers: { x: '\r\n' } }] }, 500],
  ['throws in terminate', { terminate: () => undefined.field }, 200],
])('a handler that %s fails its own stream, with one report', async (_, handler, status) => {
  const client = await rawClient(await serve(hello, { streamHandlers: [handler] }));
  expect([(await client.ask(head('GET /'))).status, (await client.ask(head('GET /'))).status]).toEqual([
    status,
    status,
  ]);
  expect(takeLogs()).toMatchObject(Array(2).fill({ level: 'error', request: 'GET /' }));
});

test('an earlyError that throws leaves the plain response', async () => {
  const server = await serve(hello, { streamHandlers: [{ earlyError: () => undefined.field }] });
  expect((await ask(server, 'GET /', 'bad header')).status).toBe(400);
  expect(takeLogs()).toHaveLength(1);
});
