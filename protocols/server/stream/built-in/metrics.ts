import { type ExitReason, OptionsError, type Pid } from '../../../../runtime/index.js';
import { describeError, isThenable, log, shutdown } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import type { ProxyHeader } from '../../../../transports/proxy/header.js';
import { NO_FIELDS, type OutgoingHeaders, sizeOf } from '../../../wire/http/fields.js';
import { pathOf, type RequestHead } from '../../../wire/http/request-head.js';
import { isBodiless } from '../../../wire/http/status.js';
import type { Commands } from '../commands.js';
import type { StreamHandler } from '../stream-handler.js';

/**
 * The outcome of one request. Times are milliseconds since its head arrived, or undefined if the event never occurred.
 */
export interface RequestMetrics {
  method: string;
  path: string;
  /** This and the next three fields are undefined if the request was refused before its head was complete. */
  request: RequestHead | undefined;
  connection: Pid | undefined;
  streamId: number | undefined;
  proxy: ProxyHeader | undefined;
  peer: Address;
  /** As in the request. For one that was refused before its head was complete, it is the peer. */
  client: Address;
  /** Set if the server has the middleware `requestId`. */
  requestId: string | undefined;
  /** The pattern of the matched route. Unlike the path, it makes a good metric label. */
  route: string | undefined;
  /** Undefined if the client left before there was a response. */
  status: number | undefined;
  responseHeaders: OutgoingHeaders;
  informational: { status: number; time: number }[];
  /** Why the stream ended: `normal`, a crash, or a shutdown such as `closed` when the client disconnected. */
  reason: ExitReason;
  /** When the request's head arrived, as a `Date.now()` timestamp. */
  startedAt: number;
  bodyStart: number | undefined;
  bodyEnd: number | undefined;
  responseStart: number | undefined;
  /** When the last of the response was given to the connection. */
  responseEnd: number | undefined;
  /** The time until the stream ended, which includes any work that the handler did after its response. */
  duration: number;
  /** The body bytes that passed through this stream handler, without framing. */
  requestBodyLength: number;
  responseBodyLength: number;
  /** What was given to `req.setOptions({ metrics })`. */
  userData: Record<string, unknown>;
}

interface State {
  readonly start: number;
  readonly record: RequestMetrics;
}

/**
 * Makes a stream handler that reports each request once, when it has ended. Put it first, to see what the client sees.
 * @example metrics(({ route, status, duration }) => histogram.observe({ route, status }, duration))
 */
export function metrics(callback: (metrics: RequestMetrics) => unknown): StreamHandler {
  if (typeof callback !== 'function') throw new OptionsError('metrics takes a function, to be called for each request');
  const report = (record: RequestMetrics): void => {
    const result = callback(record);
    // The callback runs in the connection's process, so an unhandled rejection would end the connection.
    if (isThenable(result))
      result.then(undefined, (err) => log('error', { err }, `A metrics callback failed: ${describeError(err)}`));
  };
  const handler: StreamHandler<State> = {
    init(stream, request) {
      const { connection, id: streamId, proxy, client } = stream;
      const record = Object.assign(blank(request.method, request.path, stream.peer), {
        request,
        connection,
        streamId,
        proxy,
        client,
      });
      stream.state = { start: performance.now(), record };
      return observe(stream.state, stream.next.init(request));
    },
    data({ state, next }, data, trailers) {
      const { record } = state;
      record.bodyStart ??= performance.now() - state.start;
      record.requestBodyLength += data.length;
      if (trailers !== undefined) record.bodyEnd = performance.now() - state.start;
      return observe(state, next.data(data, trailers));
    },
    info: ({ state, next }, event) => observe(state, next.info(event)),
    terminate({ state, route, status, requestId }, reason) {
      const record = Object.assign(state.record, {
        route,
        status,
        requestId,
        reason,
        duration: performance.now() - state.start,
      });
      if (isBodiless(record.method, status ?? 0)) record.responseBodyLength = 0;
      report(record);
    },
    earlyError({ method, target, peer, code, requestId }, response) {
      const { status, headers: responseHeaders } = response;
      const sent = {
        status,
        responseHeaders,
        responseBodyLength: sizeOf(response.body),
        responseStart: 0,
        responseEnd: 0,
      };
      report({ ...blank(method, pathOf(target), peer), ...sent, requestId, reason: shutdown(code) });
      return response;
    },
  };
  return handler as StreamHandler;
}

function observe({ start, record }: State, commands: Commands): Commands {
  for (const command of commands) {
    const { type } = command;
    const time = performance.now() - start;
    if (type === 'setOptions') Object.assign(record.userData, command.options.metrics);
    if (record.responseEnd !== undefined || (type === 'errorResponse' && record.responseStart !== undefined)) continue;
    if (type === 'inform') {
      record.informational.push({ status: command.status, time });
    } else if ('headers' in command) {
      record.responseHeaders = command.headers;
      record.responseStart = time;
      if ('body' in command) record.responseBodyLength = sizeOf(command.body);
      if (type !== 'headers') record.responseEnd = time;
    } else if (type === 'data' || type === 'trailers') {
      if (type === 'data') record.responseBodyLength += sizeOf(command.data);
      if (type === 'trailers' || command.fin) record.responseEnd = time;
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
    client: peer,
    requestId: undefined,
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
