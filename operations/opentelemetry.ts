/// <reference types="node" preserve="true" />

import { subscribe } from 'node:diagnostics_channel';
import {
  type Attributes,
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
import { ClientSession } from '../protocols/client/session/session.js';
import type { ClientRequestStream } from '../protocols/client/stream/stream.js';
import type { ClientStream } from '../protocols/client/types.js';
import { splitPattern } from '../protocols/server/routing/pattern.js';
import type { StreamHandler } from '../protocols/server/stream/stream-handler.js';
import type { CallTracer } from '../runtime/internal.js';
import { describeError, registerCopy, setCallTracer } from '../runtime/internal.js';
import { HttpConventions, type HttpSpanOptions, peerAttributes, serverAttributes } from './http-attributes.js';

export type { HttpSpanOptions };

const tracer = () => trace.getTracer('remuda');

/** The headers that pass a trace on. Its context is made active, because Sentry's propagator takes no other. */
function headersFor(parent: Context): Record<string, string> {
  const headers = {};
  // With no context manager, the active context is always the root.
  const inject = () => propagation.inject(context.active() === ROOT_CONTEXT ? parent : context.active(), headers);
  context.with(parent, inject);
  return headers;
}

function fail(span: Span, type: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR });
}

/**
 * Makes a stream handler that gives each request a span. The span continues the client's trace, and is active while the
 * request's handler runs. Put this first in `streamHandlers`.
 * @example httpServer({ port: 8080, routes, streamHandlers: [serverSpans()] })
 */
export function serverSpans(options: HttpSpanOptions = {}): StreamHandler {
  const conventions = new HttpConventions('serverSpans', options);
  const handler: StreamHandler<{ span: Span; name: string }> = {
    init(stream, request) {
      const { method, headers, qs } = request;
      const attributes = {
        ...conventions.methodAttributes(method),
        ...serverAttributes(request.authority, stream.scheme),
        ...peerAttributes(stream.peer),
        'url.scheme': stream.scheme,
        'url.path': request.path,
        'url.query': qs === '' ? undefined : conventions.redact(qs),
        'client.address': stream.client.address || undefined,
        'network.protocol.version': request.version.slice('HTTP/'.length),
        'user_agent.original': headers['user-agent'],
      };
      const name = conventions.spanName(method);
      const parent = propagation.extract(ROOT_CONTEXT, headers);
      // Without `root`, Sentry's tracer would put every request that has no parent in one trace.
      const root = trace.getSpanContext(parent) === undefined;
      const span = tracer().startSpan(name, { kind: SpanKind.SERVER, attributes, root }, parent);
      stream.state = { span, name };
      stream.around((run) => context.with(trace.setSpan(parent, span), run));
      return stream.next.init(request);
    },
    terminate({ state: { span, name }, route, status, cutReason }, reason) {
      const path = route && splitPattern(route)[1];
      if (path) span.updateName(`${name} ${path}`).setAttribute('http.route', path);
      if (status !== undefined) span.setAttribute('http.response.status_code', status);
      if (reason.kind === 'error') {
        const error = reason.error instanceof Error ? reason.error : new Error(describeError(reason.error));
        span.recordException(error);
        fail(span, error.name);
      } else if (cutReason !== undefined) {
        fail(span, cutReason);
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
  encode: headersFor,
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

// This is the one entry point that loads no process, so it must register its copy of the package itself.
registerCopy();
traceCalls(true);

let spans: WeakMap<ClientStream, { readonly span: Span; resends: number }> | undefined;

function onPhase(event: unknown): void {
  const { type, stream, status, error } = event as PhaseEvent;
  const state = stream && spans?.get(stream);
  if (state === undefined) return;
  const { span } = state;
  if (type === 'request_retry') span.setAttribute('http.request.resend_count', ++state.resends);
  if (type === 'request_start' || status !== undefined)
    span.setAttributes(networkAttributes(stream as ClientRequestStream));
  if (status !== undefined && type !== 'response_inform') span.setAttribute('http.response.status_code', status);
  if ((status ?? 0) >= 400) fail(span, String(status));
  const errorType = error && errorTypeOf(error as ClientError);
  if (errorType !== undefined) fail(span, errorType);
  if (type !== 'response_end' && type !== 'upgrade') return;
  spans?.delete(stream as ClientStream);
  span.end();
}

function networkAttributes({ sender, destination }: ClientRequestStream): Attributes {
  if (!(sender instanceof ClientSession) || sender.protocol === 'raw') return {};
  const version = sender.protocol === 'http2' ? '2' : destination.settings.version.slice('HTTP/'.length);
  return { ...peerAttributes(sender.socket.peer), 'network.protocol.version': version };
}

/** A request that its caller has cancelled has not failed, unless the signal was `AbortSignal.timeout()`. */
function errorTypeOf({ code, cause }: ClientError): string | undefined {
  if (code !== 'CANCELLED') return code;
  return cause instanceof DOMException && cause.name === 'TimeoutError' ? 'TIMEOUT' : undefined;
}

/**
 * Makes an `onRequest` hook for a client. It gives each request a child span of the active span, and propagates the
 * trace in the request's headers.
 * @example clientPool({ onRequest: clientSpans() })
 */
export function clientSpans(options: HttpSpanOptions = {}): NonNullable<ClientOptions['onRequest']> {
  const conventions = new HttpConventions('clientSpans', options);
  if (spans === undefined) subscribe('remuda:client:phase', onPhase);
  spans ??= new WeakMap();
  return (stream, origin) => {
    const { method, path, request, destination } = stream as ClientRequestStream;
    // The targets of CONNECT and of `OPTIONS *` are no part of a URL.
    const target = path[0] === '/' ? path.replace(/(?<=\?).*/s, (query) => conventions.redact(query)) : '';
    const attributes = {
      ...conventions.methodAttributes(method),
      ...serverAttributes(String(request.headers.host), destination.origin.scheme),
      'url.full': origin + target,
    };
    const span = tracer().startSpan(conventions.spanName(method), { kind: SpanKind.CLIENT, attributes });
    spans?.set(stream, { span, resends: 0 });
    return headersFor(trace.setSpan(context.active(), span));
  };
}
