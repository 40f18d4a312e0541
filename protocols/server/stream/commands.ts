import { z } from 'zod';
import type { Exit, ExitReason, Pid } from '../../../runtime/index.js';
import { duration } from '../../../runtime/internal.js';
import type { AnyProtocol } from '../../../transports/listener/protocol.js';
import type { OutgoingHeaders, Payload } from '../../wire/http/fields.js';
import { bracketed, isAuthority, isTarget } from '../../wire/http/request-head.js';
import { WireError } from '../../wire/wire-error.js';

/** A whole response. An `errorResponse` is sent only if no response has begun. */
export interface ResponseCommand {
  readonly type: 'response' | 'errorResponse';
  readonly status: number;
  /** With lower-case names, as in every command. */
  readonly headers: OutgoingHeaders;
  readonly body: Payload;
}

/** Promises the client a response that it has not asked for, and serves the request as a stream of its own. */
export interface PushCommand {
  readonly type: 'push';
  readonly method: 'GET' | 'HEAD';
  /** The path and query, percent-encoded. */
  readonly target: string;
  /** Each defaults to that of the request being answered. */
  readonly scheme?: 'http' | 'https' | undefined;
  readonly host?: string | undefined;
  readonly port?: number | undefined;
  /** The headers of the promised request. */
  readonly requestHeaders: OutgoingHeaders;
}

/** Accepts an upgrade or an extended CONNECT, and gives a socket to a new process. It is the stream's response. */
export interface SwitchCommand {
  readonly type: 'switchProtocol';
  readonly headers: OutgoingHeaders;
  /** A protocol like that of a listener. It receives `options`. */
  readonly protocol: AnyProtocol;
  readonly options?: unknown;
  /** Bytes that came as the request's body, and belong to the new protocol. */
  readonly unread?: Buffer | undefined;
}

/** The options that one request can change for itself. */
export interface StreamOptions {
  /** Overrides the server's `inactivityTimeout` for this request. */
  readonly inactivityTimeout?: number | undefined;
  /** Overrides the server's `bodyTimeout` for this request. */
  readonly bodyTimeout?: number | undefined;
  /** False stops the `compress` stream handler from compressing this response. */
  readonly compress?: boolean | undefined;
  /** Added to the `userData` that the `metrics` stream handler reports. */
  readonly metrics?: Readonly<Record<string, unknown>> | undefined;
}

export const streamOptionsSchema = z.lazy(() =>
  z.strictObject({
    inactivityTimeout: duration.optional(),
    bodyTimeout: duration.optional(),
    compress: z.boolean().optional(),
    metrics: z.record(z.string(), z.unknown()).optional(),
  }),
);

/** What a stream handler asks of its connection. */
export type Command =
  | ResponseCommand
  | PushCommand
  | SwitchCommand
  | { readonly type: 'setOptions'; readonly options: StreamOptions }
  /** Writes to the program's log, with the request among the fields. */
  | {
      readonly type: 'log';
      readonly level: 'info' | 'warn' | 'error';
      readonly message: string;
      readonly fields?: object;
    }
  /** An informational response, or the head of a response whose body follows. */
  | { readonly type: 'inform' | 'headers'; readonly status: number; readonly headers: OutgoingHeaders }
  | { readonly type: 'data'; readonly data: Payload; readonly fin: boolean }
  | { readonly type: 'trailers'; readonly trailers: OutgoingHeaders }
  /** Asks for a `writable` event when the client has caught up. */
  | { readonly type: 'awaitWritable' }
  /** Allows this many more bytes of the request body. None of the body is read before the first `flow`. */
  | { readonly type: 'flow'; readonly size: number }
  /**
   * Makes the stream supervise a process. The process's exit arrives as an event. When the stream ends, the process is
   * shut down within `shutdown` milliseconds (default: `shutdownTimeout`).
   */
  | { readonly type: 'spawn'; readonly pid: Pid; readonly shutdown?: number }
  /** Ends the stream. If no response has begun a 204 is sent, and an open response is completed. */
  | { readonly type: 'stop' }
  /** Ends the stream after a failure. If no response has begun a 500 is sent, and an open response is cut off. */
  | { readonly type: 'abort'; readonly reason: ExitReason };

/**
 * What a stream handler's `info` receives. The request's process and the connection send their commands as events, so
 * that every handler sees them. The last handler returns them as commands to be executed.
 */
export type StreamEvent =
  | Command
  | Exit
  | { readonly type: 'writable' }
  /** The listener is draining. A stream that would not end by itself should end in `after` milliseconds. */
  | { readonly type: 'drain'; readonly after: number }
  /** Whatever was given to `stream.send` or `req.cast`. */
  | { readonly type: 'message'; readonly message: unknown };

/** What a stream handler returns. The commands are executed in order, until one of them ends the stream. */
export type Commands = readonly Command[];

export const NO_COMMANDS: Commands = Object.freeze([]);

export const PLAIN_TEXT: OutgoingHeaders = Object.freeze({ 'content-type': 'text/plain; charset=utf-8' });

export function errorResponse(status: number, message: string): ResponseCommand {
  return { type: 'errorResponse', status, headers: PLAIN_TEXT, body: `${message}\n` };
}

export function checkPush({ method, target, host, port }: PushCommand): void {
  if (host === '' || !isAuthority(`${bracketed(host ?? 'host')}:${port ?? ''}`)) {
    throw new WireError('INVALID_REQUEST', 'A push takes a host name or an address, and its port apart from that');
  }
  if (method !== 'GET' && method !== 'HEAD') throw new WireError('INVALID_REQUEST', 'Only GET and HEAD can be pushed');
  if (typeof target === 'string' && target[0] === '/' && isTarget(target)) return;
  throw new WireError('INVALID_REQUEST', 'A push takes a path that begins with / and is percent-encoded');
}
