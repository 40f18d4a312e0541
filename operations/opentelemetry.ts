/// <reference types="node" preserve="true" />

import { subscribe } from 'node:diagnostics_channel';
import {
  type Context,
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import type { ClientError } from '../protocols/client/errors.js';
import type { ClientOptions } from '../protocols/client/options.js';
import type { PhaseEvent } from '../protocols/client/phases.js';
import type { ClientStream } from '../protocols/client/types.js';
import { splitPattern } from '../protocols/server/routing/pattern.js';
import type { StreamHandler } from '../protocols/server/stream/stream-handler.js';
import { pathOf, splitAuthority } from '../protocols/wire/http/request-head.js';
import type { CallTracer } from '../runtime/internal.js';
import { describeError, setCallTracer } from '../runtime/internal.js';
import { knownMethod } from './methods.js';

const tracer = () => trace.getTracer('remuda');

/** OpenTelemetry's HTTP conventions name a span after its method, or `HTTP` if the method is unknown. */
function nameOf(method: string): string {
  return knownMethod(method) === method ? method : 'HTTP';
}

function fail(span: Span, type: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR });
}

/**
 * Makes a stream handler that gives each request a span. The span continues the client's trace, and is active while the
 * request's handler runs. Put this first in `streamHandlers`. The query is not recorded, as it may hold a credential.
 * @example httpServer({ port: 8080, routes, streamHandlers: [serverSpans()] })
 */
export function serverSpans(): StreamHandler {
  const handler: StreamHandler<{ span: Span; method: string }> = {
    init(stream, request) {
      const { method, headers } = request;
      const { host, port } = splitAuthority(request.authority);
      const attributes = {
        'http.request.method': knownMethod(method),
        'url.scheme': stream.tls ? 'https' : 'http',
        'url.path': request.path,
        'server.address': host,
        'server.port': port,
        'client.address': (stream.proxy?.source ?? stream.peer).address,
        'network.protocol.version': request.version.slice('HTTP/'.length),
        'user_agent.original': headers['user-agent'],
      };
      const parent = propagation.extract(ROOT_CONTEXT, headers);
      const span = tracer().startSpan(nameOf(method), { kind: SpanKind.SERVER, attributes }, parent);
      stream.state = { span, method };
      stream.around((run) => context.with(trace.setSpan(parent, span), run));
      return stream.next.init(request);
    },
    terminate({ state: { span, method }, route, status }, reason) {
      const path = route && splitPattern(route)[1];
      if (path) span.updateName(`${nameOf(method)} ${path}`).setAttribute('http.route', path);
      if (status !== undefined) span.setAttribute('http.response.status_code', status);
      if (reason.kind === 'error') {
        const error = reason.error instanceof Error ? reason.error : new Error(describeError(reason.error));
        span.recordException(error);
        fail(span, error.name);
      } else if ((status ?? 0) >= 500) {
        fail(span, String(status));
      }
      span.end();
    },
  };
  return handler as StreamHandler;
}

/** Gives each call that is made within a trace a span of its own, which is active while the actor handles the call. */
const CALL_SPANS: CallTracer<Context> = {
  capture() {
    const active = context.active();
    return trace.getSpanContext(active) && active;
  },
  encode(parent) {
    const headers = {};
    propagation.inject(parent, headers);
    return headers;
  },
  decode: (headers) => propagation.extract(ROOT_CONTEXT, headers),
  run(parent, name, actor, handle) {
    const attributes = { 'remuda.actor': actor.label, 'remuda.call': name, 'remuda.pid': String(actor) };
    const span = tracer().startSpan(`${actor.label} ${name}`, { attributes }, parent);
    return context.with(trace.setSpan(parent, span), () =>
      handle((failure) => {
        if (failure !== undefined)
          fail(span, String(Object(failure.error).code ?? Object(failure.error).name ?? 'Error'));
        span.end();
      }),
    );
  },
};

/**
 * Turns the tracing of calls to actors on or off. Importing this module turns it on. A call that is made outside any
 * trace never gets a span.
 */
export function traceCalls(isOn: boolean): void {
  setCallTracer(isOn ? CALL_SPANS : undefined);
}

traceCalls(true);

let spans: WeakMap<ClientStream, Span> | undefined;

function onPhase(event: unknown): void {
  const { type, stream, status, error } = event as PhaseEvent;
  const span = stream && spans?.get(stream);
  if (span === undefined) return;
  if (status !== undefined && type !== 'response_inform') span.setAttribute('http.response.status_code', status);
  if ((status ?? 0) >= 400) fail(span, String(status));
  if (error !== undefined && (error as ClientError).code !== 'CANCELLED') fail(span, (error as ClientError).code);
  if (type !== 'response_end' && type !== 'upgrade') return;
  spans?.delete(stream as ClientStream);
  span.end();
}

/**
 * Makes an `onRequest` hook for a client. It gives each request a child span of the active span, and propagates the
 * trace in the request's headers.
 * @example clientPool({ onRequest: clientSpans() })
 */
export function clientSpans(): NonNullable<ClientOptions['onRequest']> {
  if (spans === undefined) subscribe('remuda:client:phase', onPhase);
  spans ??= new WeakMap();
  return (stream, origin) => {
    const { hostname, port, protocol } = new URL(origin);
    const attributes = {
      'http.request.method': knownMethod(stream.method),
      'url.full': origin + pathOf(stream.path),
      'server.address': hostname,
      'server.port': Number(port || (protocol === 'https:' ? 443 : 80)),
    };
    const span = tracer().startSpan(nameOf(stream.method), { kind: SpanKind.CLIENT, attributes });
    const headers = {};
    spans?.set(stream, span);
    propagation.inject(trace.setSpan(context.active(), span), headers);
    return headers;
  };
}
