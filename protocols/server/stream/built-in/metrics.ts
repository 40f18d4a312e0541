import { type ExitReason, OptionsError, type Pid } from '../../../../runtime/index.js';
import { describeError, isThenable, log, shutdown } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import type { ProxyHeader } from '../../../../transports/proxy/header.js';
import { NO_FIELDS, type OutgoingHeaders, sizeOf } from '../../../wire/http/fields.js';
import { pathOf, type RequestHead } from '../../../wire/http/request-head.js';
import { isBodiless } from '../../../wire/http/status.js';
import type { Commands } from '../commands.js';
import type { StreamHandler } from '../stream-handler.js';

/** What became of one request. Times are in milliseconds since its head arrived, and undefined for what never happened. */
export interface RequestMetrics {
  method: string;
  path: string;
  /** Undefined for a request that was refused before its head was whole, as are the next three. */
  request: RequestHead | undefined;
  connection: Pid | undefined;
  streamId: number | undefined;
  proxy: ProxyHeader | undefined;
  peer: Address;
  /** The pattern of its route, which unlike the path makes a good label. */
  route: string | undefined;
  /** Undefined if the client left before there was a response. */
  status: number | undefined;
  responseHeaders: OutgoingHeaders;
  informational: { status: number; time: number }[];
  /** Why the stream ended: `normal`, or a crash, or such as `closed` for a client that left. */
  reason: ExitReason;
  /** When its head arrived, as `Date.now()` tells it. */
  startedAt: number;
  bodyStart: number | undefined;
  bodyEnd: number | undefined;
  responseStart: number | undefined;
  /** When the last of the response was given to the connection. */
  responseEnd: number | undefined;
  /** When the handler had ended too. */
  duration: number;
  /** The bytes that passed this handler, without framing. */
  requestBodyLength: number;
  responseBodyLength: number;
  /** What was given to `req.setOptions({ metrics })`. */
  userData: Record<string, unknown>;
}

interface State {
  readonly start: number;
  readonly figures: RequestMetrics;
}

/**
 * Makes a stream handler that reports each request once, when it has ended. Put it first, to see what the client sees.
 * @example metrics(({ route, status, duration }) => histogram.observe({ route, status }, duration))
 */
export function metrics(callback: (metrics: RequestMetrics) => unknown): StreamHandler {
  if (typeof callback !== 'function') throw new OptionsError('metrics takes a function, to be called for each request');
  const report = (figures: RequestMetrics): void => {
    const result = callback(figures);
    // The callback runs in the connection's process, which a rejection left to itself would end.
    if (isThenable(result))
      result.then(undefined, (err) => log('error', { err }, `A metrics callback failed: ${describeError(err)}`));
  };
  const handler: StreamHandler<State> = {
    init(stream, request) {
      const { connection, id: streamId, proxy } = stream;
      const figures = Object.assign(blank(request.method, request.path, stream.peer), {
        request,
        connection,
        streamId,
        proxy,
      });
      stream.state = { start: performance.now(), figures };
      return observe(stream.state, stream.next.init(request));
    },
    data({ state, next }, data, trailers) {
      const { figures } = state;
      figures.bodyStart ??= performance.now() - state.start;
      figures.requestBodyLength += data.length;
      if (trailers !== undefined) figures.bodyEnd = performance.now() - state.start;
      return observe(state, next.data(data, trailers));
    },
    info: ({ state, next }, event) => observe(state, next.info(event)),
    terminate({ state, route, status }, reason) {
      const figures = Object.assign(state.figures, {
        route,
        status,
        reason,
        duration: performance.now() - state.start,
      });
      if (isBodiless(figures.method, status ?? 0)) figures.responseBodyLength = 0;
      report(figures);
    },
    earlyError({ method, target, peer, code }, response) {
      const { status, headers: responseHeaders } = response;
      const sent = {
        status,
        responseHeaders,
        responseBodyLength: sizeOf(response.body),
        responseStart: 0,
        responseEnd: 0,
      };
      report({ ...blank(method, pathOf(target), peer), ...sent, reason: shutdown(code) });
      return response;
    },
  };
  return handler as StreamHandler;
}

function observe({ start, figures }: State, commands: Commands): Commands {
  for (const command of commands) {
    const { type } = command;
    const time = performance.now() - start;
    if (type === 'setOptions') Object.assign(figures.userData, command.options.metrics);
    if (figures.responseEnd !== undefined || (type === 'errorResponse' && figures.responseStart !== undefined))
      continue;
    if (type === 'inform') {
      figures.informational.push({ status: command.status, time });
    } else if ('headers' in command) {
      figures.responseHeaders = command.headers;
      figures.responseStart = time;
      if ('body' in command) figures.responseBodyLength = sizeOf(command.body);
      if (type !== 'headers') figures.responseEnd = time;
    } else if (type === 'data' || type === 'trailers') {
      if (type === 'data') figures.responseBodyLength += sizeOf(command.data);
      if (type === 'trailers' || command.fin) figures.responseEnd = time;
    }
  }
  return commands;
}

function blank(method: string, path: string, peer: Address): RequestMetrics {
  return {
    method,
    path,
    request: undefined,
    connection: undefined,
    streamId: undefined,
    proxy: undefined,
    peer,
    route: undefined,
    status: undefined,
    responseHeaders: NO_FIELDS,
    informational: [],
    reason: { kind: 'normal' },
    startedAt: Date.now(),
    bodyStart: undefined,
    bodyEnd: undefined,
    responseStart: undefined,
    responseEnd: undefined,
    duration: 0,
    requestBodyLength: 0,
    responseBodyLength: 0,
    userData: {},
  };
}
