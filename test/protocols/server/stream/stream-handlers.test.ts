import { spawn } from 'remuda';
import { expect, test } from 'vitest';
import { onBothVersions } from '../../../support/client.js';
import { takeLogs } from '../../../support/logs.js';
import { eventually, gate, settled } from '../../../support/processes.js';
import { hello } from '../../../support/servers.js';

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

onBothVersions(({ start }) => {
  test('each handler sees every event, outermost first', async () => {
    const log = [];
    const client = await start(async (req) => req.reply(200, await req.text()), {
      streamHandlers: [tracer(log, 'a'), tracer(log, 'b')],
    });
    await client.ask('POST /', {}, 'hi');
    await eventually(() => log.filter((line) => !/flow|data $/.test(line))).toEqual(
      ['init', 'data hi', 'response', 'EXIT', 'terminate normal'].flatMap((event) => [`a1 ${event}`, `b1 ${event}`]),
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
    const client = await start(routes, { streamHandlers: [handler] });
    const headers = { server: 'ours' };
    expect(await client.ask('POST /old/echo', {}, 'hi')).toMatchObject({ body: 'HI', headers });
    expect(await client.ask('GET /silent')).toMatchObject({ status: 204, headers });
    expect(await client.ask('GET /killed')).toMatchObject({ status: 500, headers });
  });

  test('a handler can answer by itself, now or on a message, and those behind it see nothing', async () => {
    const log = [];
    const handler = {
      init: (stream, { path }) => (path === '/now' ? answer('now') : (stream.send('later') ?? [])),
      info: (_, event) => answer(event.message),
    };
    const client = await start(() => expect.fail(), { streamHandlers: [handler, tracer(log, 'b')] });
    expect([(await client.ask('GET /now')).body, (await client.ask('GET /')).body, log]).toEqual(['now', 'later', []]);
  });

  test('a handler alone can inform, read by flow, stream, log and end with trailers', async () => {
    const handler = {
      init: () => [
        { type: 'inform', status: 103, headers: {} },
        { type: 'log', level: 'warn', message: 'noted', fields: { a: 1 } },
        { type: 'headers', status: 200, headers: {} },
        { type: 'errorResponse', status: 500, headers: {}, body: '' },
        { type: 'flow', size: 10 },
      ],
      data: (_, data, trailers) => [
        { type: 'data', data, fin: false },
        ...(trailers ? [{ type: 'trailers', trailers: { done: 'yes' } }, { type: 'stop' }] : []),
      ],
    };
    const response = await (await start(hello, { streamHandlers: [handler] })).ask('POST /', {}, 'hi');
    expect(response).toMatchObject({ informed: [{ status: 103 }], status: 200, body: 'hi', trailers: { done: 'yes' } });
    expect(takeLogs()).toMatchObject([{ level: 'warn', text: 'noted', a: 1, request: 'POST /' }]);
  });

  test('a request can cast a message to its stream handlers', async () => {
    const info = (stream, event) => (event.type === 'message' ? answer(event.message) : stream.next.info(event));
    const client = await start((req, self) => req.cast('cast') ?? self.receive(), { streamHandlers: [{ info }] });
    expect((await client.ask('GET /')).body).toBe('cast');
  });

  test('a spawned process is shut down with its stream, within its own time', async () => {
    const willing = spawn((self) => self.receive());
    const stubborn = spawn((self) => Object.assign(self, { trapExits: true }).sleep(Infinity));
    const spawns = [
      { type: 'spawn', pid: willing },
      { type: 'spawn', pid: stubborn, shutdown: 1 },
    ];
    const init = (stream, request) => [...spawns, ...stream.next.init(request)];
    await (await start(hello, { streamHandlers: [{ init }], shutdownTimeout: Infinity })).ask('GET /');
    expect([(await willing.exited).kind, (await stubborn.exited).kind, takeLogs().length]).toEqual([
      'shutdown',
      'killed',
      1,
    ]);
  });

  test.each([
    ['the client leaves', ({ exchange }) => exchange.leave(), 'closed'],
    ['the connection is killed', ({ server }) => server.connections()[0].kill(), 'killed'],
    ['the body is too large', ({ exchange }) => exchange.out.write('abc'), 'BODY_TOO_LARGE'],
  ])('terminate runs once when %s', async (_, end, reason) => {
    const log = [];
    const begun = gate();
    const client = await start(() => begun.open() ?? gate(), { streamHandlers: [tracer(log, 'a')], maxBodySize: 2 });
    const exchange = client.open('POST /');
    await begun;
    end({ exchange, server: client.server });
    await eventually(() => log.at(-1)).toContain('terminate');
    client.close();
    await client.server.waitForConnections('==', 0);
    expect(log.filter((line) => line.includes('terminate'))).toEqual([`a1 terminate ${reason}`]);
  });

  test.each([
    [
      'can replace',
      (error, response) => ({ ...response, body: `${error.method} ${error.target} ${error.code}` }),
      'GET /a FIELD_VALUE_TOO_LONG',
      0,
    ],
    ['that throws leaves', () => undefined.field, 'A header value is too long\n', 1],
  ])('an earlyError %s the response to a request that never became a stream', async (_, earlyError, body, reports) => {
    const client = await start(hello, { streamHandlers: [{ earlyError }], maxHeaderValueLength: 50 });
    expect(await client.ask('GET /a', { long: 'x'.repeat(51) })).toMatchObject({ status: 431, body });
    expect(takeLogs()).toHaveLength(reports);
  });

  test.each([
    ['throws', { info: () => undefined.field }, 500],
    ['throws after starting the request', { init: (stream, request) => stream.next.init(request).missing.field }, 500],
    ['is async', { init: async () => [] }, 500],
    ['returns an unknown command', { init: () => [{ type: 'fly' }] }, 500],
    ['sends data before a head', { init: () => [{ type: 'data', data: 'x', fin: true }] }, 500],
    ['puts a line break in a header', { init: () => [{ type: 'headers', status: 200, headers: { x: '\r\n' } }] }, 500],
    ['switches to what is no protocol', { init: () => [{ type: 'switchProtocol', headers: {} }] }, 500],
    ['throws in terminate', { terminate: () => undefined.field }, 200],
  ])('a handler that %s fails its own stream, with one report', async (_, handler, status) => {
    const client = await start(hello, { streamHandlers: [handler] });
    expect([(await client.ask('GET /')).status, (await client.ask('GET /')).status]).toEqual([status, status]);
    // A stream's `terminate` may run after its response has been sent.
    await settled();
    expect(takeLogs()).toMatchObject(Array(2).fill({ level: 'error', request: 'GET /' }));
  });
});
