import { SpanStatusCode, trace } from '@opentelemetry/api';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { clientSpans, serverSpans } from 'remuda/opentelemetry';
import { loop } from 'remuda/server';
import { expect, onTestFinished, test, vi } from 'vitest';
import { onBothVersions } from '../support/client.js';
import { takeLogs } from '../support/logs.js';
import { opened } from '../support/peers.js';
import { eventually } from '../support/processes.js';
import { hello, serve } from '../support/servers.js';

/** Returns the function that waits for the next span. */
function recorded() {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  onTestFinished(() => trace.disable());
  return async () => {
    await eventually(() => exporter.getFinishedSpans().length).toBeGreaterThan(0);
    return exporter.getFinishedSpans().shift();
  };
}

const outcomeOf = ({ status, attributes }) => [status.code, attributes['error.type']];

async function stall(req, self) {
  req.streamReply(200);
  await req.streamBody('a');
  await self.sleep(Infinity);
}

async function flood(req) {
  req.streamReply(200);
  while (true) await req.streamBody(Buffer.alloc(256 * 1024));
}

async function crashLate(req) {
  req.streamReply(200);
  await req.streamBody('a');
  throw new RangeError('late');
}

const overflowing = loop({
  backlog: { limit: 1024, patience: 0 },
  init(req, self) {
    req.streamReply(200);
    const timer = setInterval(() => self.pid.send('x'.repeat(2048)), 1);
    self.own(() => clearInterval(timer));
  },
  info: (_state, _message, req) => req.streamBody(Buffer.alloc(1024 * 1024)),
});

onBothVersions(({ start, version }) => {
  const protocolVersion = version.slice('HTTP/'.length);

  test("a server's span has the attributes of the conventions", async () => {
    const next = recorded();
    const client = await start(
      { '/a/:id': hello },
      { streamHandlers: [serverSpans()], trustProxy: { from: ['loopback'] } },
    );
    const forwarded = { 'x-forwarded-for': '203.0.113.7', 'x-forwarded-proto': 'https' };
    await client.ask('PROPFIND /a/1?q=x&token', { host: '[::1]', 'user-agent': 'test', ...forwarded });
    const { name, attributes } = await next();
    expect(name).toBe('HTTP /a/:id');
    expect(attributes).toEqual({
      'http.request.method': '_OTHER',
      'http.request.method_original': 'PROPFIND',
      'http.response.status_code': 200,
      'http.route': '/a/:id',
      'url.scheme': 'https',
      'url.path': '/a/1',
      'url.query': 'q=REDACTED&REDACTED',
      'server.address': '::1',
      'server.port': 443,
      'client.address': '203.0.113.7',
      'network.peer.address': '127.0.0.1',
      'network.peer.port': expect.any(Number),
      'network.protocol.version': protocolVersion,
      'user_agent.original': 'test',
    });
  });

  test("a client's span has the attributes of the conventions", async () => {
    const next = recorded();
    const server = await serve(hello);
    const onRequest = clientSpans({ redactQuery: 'signatures' });
    const connection = opened(server, { onRequest, protocols: [version === 'HTTP/2' ? 'http2' : 'http1'] });
    await connection.request('PURGE', '/a?q=x?y&si%67=secret', { headers: { host: '[::1]' } }).body();
    expect((await next()).attributes).toEqual({
      'http.request.method': '_OTHER',
      'http.request.method_original': 'PURGE',
      'http.response.status_code': 200,
      'url.full': `http://127.0.0.1:${server.port}/a?q=x?y&si%67=REDACTED`,
      'server.address': '::1',
      'server.port': 80,
      'network.peer.address': '127.0.0.1',
      'network.peer.port': server.port,
      'network.protocol.version': protocolVersion,
    });
  });

  test.each([
    ['INACTIVE', stall, { inactivityTimeout: 20 }],
    ['SEND_TIMEOUT', flood, { sendTimeout: 50 }],
    ['RangeError', crashLate, {}],
    ['overflow', overflowing, {}],
    ['killed', stall, {}, (server) => server.drain({ timeout: 0 })],
  ])('a response that the server cuts is an error: %s', async (type, handler, options, act?) => {
    const next = recorded();
    const client = await start(handler, { streamHandlers: [serverSpans()], ...options });
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.head;
    await act?.(client.server);
    expect(outcomeOf(await next())).toEqual([SpanStatusCode.ERROR, type]);
    takeLogs();
  });

  test('a client that leaves is no error', async () => {
    const next = recorded();
    const client = await start(stall, { streamHandlers: [serverSpans()], halfCloseTimeout: 0 });
    const exchange = client.open('GET /', {}, false);
    exchange.out.end();
    await exchange.read();
    exchange.leave();
    expect(outcomeOf(await next())).toEqual([SpanStatusCode.UNSET, undefined]);
  });
});

test('a request that its caller cancels is no error, unless a timeout did it', async () => {
  const next = recorded();
  const connection = opened(await serve(stall, { halfCloseTimeout: 0 }), { onRequest: clientSpans() });
  (await connection.get('/').response()).cancel();
  expect(outcomeOf(await next())).toEqual([SpanStatusCode.UNSET, undefined]);
  await expect(connection.get('/', { signal: AbortSignal.timeout(5) }).body()).rejects.toThrow();
  expect(outcomeOf(await next())).toEqual([SpanStatusCode.ERROR, 'TIMEOUT']);
});

test('the environment can replace the known methods, and an unknown option is refused', async () => {
  const next = recorded();
  vi.stubEnv('OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS', 'PURGE, LOCK');
  onTestFinished(() => void vi.unstubAllEnvs());
  const connection = opened(await serve(hello), { onRequest: clientSpans() });
  for (const method of ['LOCK', 'GET']) await connection.request(method, '/').body();
  expect([(await next()).name, (await next()).name]).toEqual(['LOCK', 'HTTP']);
  expect(() => serverSpans({ query: true })).toThrow('unknown option "query"');
});
