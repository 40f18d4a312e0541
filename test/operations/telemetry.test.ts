import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { actor, refuse, setLogger } from 'remuda';
import { clientSpans, serverSpans } from 'remuda/opentelemetry';
import { prometheus } from 'remuda/prometheus';
import { accessLog } from 'remuda/server';
import { expect, onTestFinished, test } from 'vitest';
import { onBothVersions } from '../support/client.js';
import { takeLogs } from '../support/logs.js';
import { opened } from '../support/peers.js';
import { eventually, gate, running } from '../support/processes.js';
import { ask, head, rawClient } from '../support/raw-client.js';
import { hello, serve } from '../support/servers.js';

const crash = () => JSON.parse('{');

test('pino gets a crash with its stack and request, the access log, and a drain that cut something', async () => {
  const lines = [];
  const previous = setLogger(pino({}, { write: (line) => lines.push(JSON.parse(line)) }));
  onTestFinished(() => void setLogger(previous));
  const begun = gate();
  const server = await serve(
    { '/crash': crash, '/stuck': (_req, self) => begun.open() ?? self.sleep(Infinity) },
    { streamHandlers: [accessLog()] },
  );
  await ask(server, 'GET /crash', 'connection: close');
  (await rawClient(server)).send(head('GET /stuck'));
  await begun;
  await server.drain({ timeout: 0 });
  const stack = expect.stringContaining('telemetry.test.ts');
  expect(lines[0]).toMatchObject({
    level: 50,
    request: 'GET /crash',
    err: { type: 'SyntaxError', stack },
    pid: process.pid,
  });
  expect(lines[1]).toMatchObject({ level: 30, status: 500 });
  expect(lines.at(-1)).toMatchObject({
    level: 40,
    forced: [{ pid: expect.stringMatching(/^<connection#/), requests: ['GET /stuck'] }],
  });
});

test('Prometheus gets requests by route, crashes, refusals and connections, and no label of a client', async () => {
  const registry = new Registry();
  const meter = prometheus({ registry });
  const server = await serve(
    { 'GET /users/:id': hello, '/crash': crash, '/metrics': meter.handler },
    { streamHandlers: [meter.streamHandler] },
  );
  const client = await rawClient(server);
  for (const line of ['GET /users/1', 'GET /users/2', 'MADEUP /madeup', 'GET /crash']) await client.ask(head(line));
  await ask(server, 'GET /', 'a b: c');
  await server.waitForConnections('==', 1);
  const { body, headers } = await client.ask(head('GET /metrics'));
  expect(headers['content-type']).toContain('version=0.0.4');
  expect(body.split('\n')).toEqual(
    expect.arrayContaining([
      'remuda_http_request_duration_seconds_count{method="GET",route="GET /users/:id",status="200"} 2',
      'remuda_http_request_duration_seconds_count{method="_OTHER",route="",status="404"} 1',
      'remuda_process_crashes_total 1',
      'remuda_http_refused_total{code="MALFORMED_FIELD"} 1',
      'remuda_listener_connections{listener="http"} 1',
      'remuda_processes 7',
    ]),
  );
  meter[Symbol.dispose]();
  expect([/madeup/i.test(body), registry.getMetricsAsArray(), takeLogs().length]).toEqual([false, [], 1]);
});

onBothVersions(({ start }) => {
  function recorded() {
    const exporter = new InMemorySpanExporter();
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    propagation.setGlobalPropagator(new W3CTraceContextPropagator());
    onTestFinished(() => void [trace, context, propagation].map((api) => api.disable()));
    return () => exporter.getFinishedSpans();
  }

  test('a call and a task carry their request’s trace, and each call has a span until it is answered', async () => {
    const spans = recorded();
    const active = () => trace.getActiveSpan()?.spanContext().spanId;
    const calls = { look: active, no: () => refuse(new RangeError('no')) };
    const pid = await running(actor({ label: 'lot', init() {}, calls }));
    const handler = async (req, self) => {
      await pid.call('no').catch(() => {});
      req.replyJson(200, [await pid.call('look'), await self.task(active)]);
    };
    const [inActor, inTask] = await (await start(handler, { streamHandlers: [serverSpans()] })).json('GET /');
    await eventually(spans).toHaveLength(3);
    const parentSpanContext = { spanId: inTask };
    expect(spans()).toMatchObject([
      { name: 'lot no', parentSpanContext, status: { code: SpanStatusCode.ERROR } },
      { name: 'lot look', parentSpanContext },
      { kind: SpanKind.SERVER },
    ]);
    expect([spans()[1].spanContext().spanId, await pid.call('look'), spans().length]).toEqual([inActor, undefined, 3]);
  });

  test("a trace passes from the caller through the server's span and the client's to the next server", async () => {
    const spans = recorded();
    const upstream = opened(await serve((req) => req.reply(404, req.headers.traceparent)), {
      onRequest: clientSpans(),
    });
    const relay = async (req, self) =>
      self.sleep(1).then(async () => req.reply(200, await upstream.get('/b?secret').body()));
    const client = await start({ 'GET /users/:id': relay }, { streamHandlers: [serverSpans()] });
    const [traceId, parentId] = ['a'.repeat(32), 'b'.repeat(16)];
    const { body } = await client.ask('GET /users/7?secret', { traceparent: `00-${traceId}-${parentId}-01` });
    await eventually(spans).toHaveLength(2);
    const [inner, outer] = spans();
    expect(outer).toMatchObject({
      name: 'GET /users/:id',
      kind: SpanKind.SERVER,
      parentSpanContext: { spanId: parentId },
      attributes: { 'http.route': '/users/:id', 'url.path': '/users/7', 'http.response.status_code': 200 },
    });
    expect(inner).toMatchObject({
      kind: SpanKind.CLIENT,
      parentSpanContext: { spanId: outer.spanContext().spanId },
      status: { code: SpanStatusCode.ERROR },
    });
    expect(body).toBe(`00-${traceId}-${inner.spanContext().spanId}-01`);
    expect(JSON.stringify([inner.attributes, outer.attributes])).not.toContain('secret');
  });

  test('a crash is on its span, and the next request begins a trace of its own', async () => {
    const spans = recorded();
    const client = await start({ '/crash': crash, '/': hello }, { streamHandlers: [serverSpans()] });
    for (const line of ['GET /crash', 'GET /']) await client.ask(line);
    await eventually(spans).toHaveLength(2);
    expect(spans()).toMatchObject([
      {
        status: { code: SpanStatusCode.ERROR },
        events: [{ name: 'exception' }],
        attributes: { 'error.type': 'SyntaxError' },
      },
      { status: { code: SpanStatusCode.UNSET }, parentSpanContext: undefined },
    ]);
    expect(takeLogs()).toHaveLength(1);
  });
});
