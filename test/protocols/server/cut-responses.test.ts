// Each way that a response can be cut, on each protocol and adapter, as Node's own clients see it.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { fetchHandler, loop, nodeHttp } from 'remuda/server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { localhost } from '../../support/certificates.js';
import { httpClient, onBothVersions } from '../../support/client.js';
import { fakeClock, ticking } from '../../support/clock.js';
import { takeLogs } from '../../support/logs.js';
import { gate } from '../../support/processes.js';
import { rawClient, tlsClient } from '../../support/raw-client.js';
import { listen, serve } from '../../support/servers.js';

/** Each reads the first piece of a response, and returns the function that tells whether the rest ended in an error. */
const CLIENTS = {
  async 'HTTP/1.1'(server) {
    const exchange = httpClient(server).open('GET /', {}, false);
    exchange.out.end();
    await exchange.read();
    return async () => (await exchange.response()).isCut;
  },
  'HTTP/1.0': async (server) => untilClose(await rawClient(server)),
  'HTTP/1.0 over TLS': async (server) => untilClose(await tlsClient(server)),
  async 'HTTP/2'(server) {
    const session = connect(`http://127.0.0.1:${server.port}`).on('error', () => {});
    onTestFinished(() => session.destroy());
    const stream = session.request({ ':path': '/' });
    const closed = once(stream, 'close').then(() => false, Boolean);
    await once(stream, 'data');
    return () => closed;
  },
};

async function untilClose(client) {
  const closed = new Promise((resolve) => client.socket.once('close', resolve));
  client.send('GET / HTTP/1.0\r\n\r\n');
  await client.readUntil('half');
  return () => closed.then(() => client.error?.code === 'ECONNRESET');
}

/** Each sends half a body, and fails when `failure` rejects. */
const SERVERS = {
  handler: (failure, options) =>
    serve(async (req) => {
      req.streamReply(200);
      await req.streamBody('half');
      await failure;
    }, options),
  fetchHandler(failure, options) {
    async function* body() {
      yield Buffer.from('half');
      await failure;
    }
    const headers = { 'content-type': 'text/event-stream' };
    return serve(
      fetchHandler(() => new Response(ReadableStream.from(body()), { headers })),
      options,
    );
  },
  nodeHttp(failure, { goawayInitialTimeout, goawayCompleteTimeout, inactivityTimeout, ...options }) {
    const application = (_req, res) => res.write('half') && failure.catch(() => res.destroy());
    return listen(nodeHttp(application, { inactivityTimeout }), options);
  },
};

const CUTS = {
  'a failure': { cut: (_, fail) => fail() },
  "the drain's deadline": { cut: (server) => server.drain({ timeout: 20 }) },
  "the stop's deadline": { options: { shutdown: 20 }, cut: (server) => server.stop() },
  'a kill of the connection': { cut: (server) => server.connections()[0].kill() },
  'a kill of the listener': { cut: (server) => server.pid.kill(), options: { shutdown: 20 } },
  inactivityTimeout: { options: { inactivityTimeout: 20 }, cut() {} },
};

describe.each(Object.keys(SERVERS))('%s', (kind) => {
  const versions = Object.keys(CLIENTS).filter((version) => kind !== 'nodeHttp' || version !== 'HTTP/2');
  const cases = versions.flatMap((version) => Object.keys(CUTS).map((how) => [version, how]));

  test.each(cases)('a client of %s sees an error when its response is cut by %s', async (version, how) => {
    const trigger = gate();
    const failure = trigger.then(() => Promise.reject(new Error('on purpose')));
    const { cut, options } = CUTS[how];
    fakeClock();
    const server = await SERVERS[kind](failure, { ...options, ...(version.endsWith('TLS') && { tls: localhost }) });
    const sawError = await CLIENTS[version](server);
    const [, isError] = await ticking(Promise.all([cut(server, trigger.open), sawError()]));
    expect(isError).toBe(true);
    await ticking(server.waitForConnections('<=', version === 'HTTP/2' ? 1 : 0));
    takeLogs();
  });
});

test('a client of HTTP/1.0 that stalls past sendTimeout is reset, although the handler has finished', async () => {
  const handler = (req) => req.streamReply(200) ?? void req.streamBody(Buffer.alloc(32 << 20), { fin: true });
  const server = await serve(handler, { sendTimeout: 50 });
  const client = await rawClient(server);
  await server.waitForConnections('==', 1);
  client.socket.pause().write('GET / HTTP/1.0\r\n\r\n');
  await server.waitForConnections('==', 0);
  // A write finds the reset at once. After a plain close it would succeed.
  expect(await new Promise((resolve) => client.socket.write('x', resolve))).toMatchObject({ code: 'ECONNRESET' });
});

onBothVersions(({ start }) => {
  const STREAMS = {
    fetchHandler(rest) {
      async function* body() {
        yield Buffer.from('data: 1\n\n');
        yield Buffer.from(`data: ${await rest}\n\n`);
      }
      const headers = { 'content-type': 'text/event-stream' };
      return fetchHandler(() => new Response(ReadableStream.from(body()), { headers }));
    },
    loop: (rest) =>
      loop({
        init(req, self) {
          rest.then((data) => self.pid.send(data));
          return req.streamEvents({ data: '1' });
        },
        info: (_, data, req) => req.streamEvents({ data }, { fin: true }),
      }),
  };

  test.each([
    ['fetchHandler', 'POST', { accept: 'text/event-stream' }],
    ['fetchHandler', 'GET', {}],
    ['loop', 'POST', {}],
  ])(
    "a drain lets %s's event stream run on for a %s with %o, whose client would not come back",
    async (kind, method, headers) => {
      const [rest, told] = [gate(), gate()];
      const handler = STREAMS[kind](rest);
      const client = await start(
        (req, self) => req.whenDraining(() => self.sleep(20).then(told.open)) ?? handler(req, self),
      );
      const exchange = client.open(`${method} /`, headers, false);
      exchange.out.end();
      await exchange.read();
      const drained = client.server.drain({ idleGrace: 0 });
      await told.then(() => rest.open('2'));
      expect([await exchange.response(), (await drained).forced]).toMatchObject([
        { body: 'data: 2\n\n', isCut: false },
        [],
      ]);
    },
  );
});
