import { z } from 'zod';
import { callback, log, parseOptions } from '../../../../runtime/internal.js';
import type { StreamHandler } from '../stream-handler.js';
import { metrics, type RequestMetrics } from './metrics.js';

/** The options of `accessLog`. */
export interface AccessLogOptions {
  /**
   * Receives each line in Combined Log Format, followed by any request id, without a line break.
   * Default: an `info` entry in the program's log.
   */
  write?: (line: string) => unknown;
  /** Whether to log query strings, including the referrer's. They may hold credentials. Default: false. */
  query?: boolean;
  /** Return true to leave a request out of the log, for example a health check. */
  skip?: (metrics: RequestMetrics) => boolean;
}

const schema = z.lazy(() =>
  z.strictObject({
    write: callback<(line: string) => unknown>().optional(),
    query: z.boolean().default(false),
    skip: callback<(metrics: RequestMetrics) => boolean>().optional(),
  }),
);

/** The status that nginx logs when a client disconnects before its response. */
const CLIENT_LEFT = 499;

/**
 * Makes a stream handler that logs each request when it has ended.
 * @example httpServer({ port: 8080, routes, streamHandlers: [accessLog({ write: console.log })] })
 */
export function accessLog(options: AccessLogOptions = {}): StreamHandler {
  const { write, query, skip } = parseOptions('accessLog', schema, options);
  return metrics((record) => {
    if (skip?.(record)) return undefined;
    const { method, path, request, requestId, route, status = CLIENT_LEFT, responseBodyLength: bytes } = record;
    const target = query && request?.qs ? `${path}?${request.qs}` : path;
    const client = record.client.address || '-';
    const duration = Math.round(record.duration * 10) / 10;
    if (write === undefined) {
      const fields = {
        method,
        target,
        route,
        status,
        bytes,
        duration,
        client,
        ...(requestId !== undefined && { requestId }),
      };
      return log('info', fields, `${method || '-'} ${target || '-'} ${status} in ${duration} ms`);
    }
    const { referer, 'user-agent': agent } = request?.headers ?? {};
    const line = quoted([method, target, request?.version].filter(Boolean).join(' '));
    const from = quoted(query ? referer : referer?.split('?')[0]);
    const id = requestId === undefined ? '' : ` ${quoted(requestId)}`;
    return write(
      `${escaped(client)} - - [${timeOf(record.startedAt)}] ${line} ${status} ${bytes} ${from} ${quoted(agent)}${id}`,
    );
  });
}

function escaped(text: string): string {
  return text.replace(/[^ !#-[\]-~]/g, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function quoted(text: string | undefined): string {
  return `"${escaped(text || '-')}"`;
}

function timeOf(ms: number): string {
  const [, day, month, year, time] = new Date(ms).toUTCString().split(' ');
  return `${day}/${month}/${year}:${time} +0000`;
}
