import type { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  builtins,
  contextFor,
  describeError,
  type ErrorOwner,
  owningTurn,
  type Process,
  reportCrash,
  type SocketOrigin,
  type Turn,
} from '../../../runtime/internal.js';
import { pathOf } from '../../wire/http/request-head.js';

type Method = (...args: unknown[]) => unknown;

/** What a request needs of its connection. */
export interface RequestHost {
  readonly process: Process;
  /** The requests whose responses have not finished, oldest first. */
  readonly open: readonly HostedRequest[];
}

const WRITING_METHODS = ['setHeader', 'appendHeader', 'removeHeader', 'writeHead', 'flushHeaders', 'write', 'end'];

/**
 * One request that a `node:http` server serves. The request has no process of its own, so this object takes that role:
 * it owns the timers and promises that the request's code creates. Their errors therefore never reach another request
 * on the same connection.
 */
export class HostedRequest implements Turn, ErrorOwner {
  readonly process: Process;
  readonly owner = this;
  readonly res: ServerResponse;
  /** Whether the client allowed the connection to be reused after this request. */
  readonly keepAlive: boolean;
  readonly #host: RequestHost;
  /** The async context in which the request began, and in which its body's events are emitted. */
  readonly #context: AsyncResource;
  /** The async context in which the application last listened for the response's end, or ended it. */
  #lastContext: AsyncResource;

  constructor(host: RequestHost, res: ServerResponse) {
    this.process = host.process;
    this.res = res;
    this.keepAlive = res.shouldKeepAlive;
    this.#host = host;
    this.#context = contextFor(this);
    this.#lastContext = this.#context;
    intercept(res.req, 'emit', (emit) => this.run(emit));
    intercept(res, 'emit', (emit, event, name) => {
      if (event !== 'newListener')
        return this.run(emit, event === 'finish' || event === 'close' ? this.#lastContext : undefined);
      if (name === 'finish' || name === 'close') this.#noteContext();
      return emit();
    });
    intercept(res, 'end', (end) => {
      this.#noteContext();
      return end();
    });
    // Node emits `newListener` only if somebody listens for it.
    res.on('newListener', () => {});
  }

  /** Whether the response is being sent with neither a length nor chunks, so that only a close marks its end. */
  get isCloseDelimited(): boolean {
    const { res } = this;
    return res.headersSent && !res.writableEnded && !res.chunkedEncoding && !res.hasHeader('content-length');
  }

  /** Runs application code in this request's context. An error that it throws never unwinds through Node's parser. */
  run(step: () => unknown, context?: AsyncResource): unknown {
    const isOwn = context === undefined && owningTurn() === this;
    // If the request's own code emits an event, it can catch what the listeners throw, as on Node's server.
    if (isOwn) return step();
    try {
      return (context ?? this.#context).runInAsyncScope(step);
    } catch (error) {
      this.crash(error);
      return true;
    }
  }

  crash(error: unknown, socket?: SocketOrigin): void {
    const { process, res } = this;
    const isOver = res.writableEnded || res.destroyed;
    if (!process.alive || (!isOver && this.#host.open.length === 1)) {
      process.crash(error, socket);
    } else if (isOver && socket === undefined) {
      const message = `A request of ${process} raised an error after it ended: ${describeError(error)}`;
      process.reportError(error, message, { request: String(this) });
    } else {
      reportCrash(process, error, socket);
      if (!isOver) this.#failAlone();
    }
  }

  /** Describes the request for logs and reports. The query is left out, as it may hold a credential. */
  toString(): string {
    const { req } = this.res;
    return `${req.method} ${pathOf(req.url ?? '')}`;
  }

  #noteContext(): void {
    // Another request's code may end this response, for example to wake a long poll. Its context is not recorded.
    if ((owningTurn() ?? this) === this) this.#lastContext = contextFor(this);
  }

  /** Fails only this request. The connection must stay open, because it carries other pipelined requests. */
  #failAlone(): void {
    const { res } = this;
    if (res.headersSent) return void res.destroy();
    for (const name of res.getHeaderNames()) res.removeHeader(name);
    const { ServerResponse } = builtins.http;
    ServerResponse.prototype.writeHead.call(res, 500, { 'content-length': 0 });
    (ServerResponse.prototype.end as Method).call(res);
    // A later write would throw, and Express reacts to that error by destroying the socket.
    for (const name of WRITING_METHODS) Reflect.set(res, name, () => res);
  }
}

/**
 * Wraps one object's method in `around`. The original method is looked up on each call, since Express replaces the
 * prototypes of a request and its response.
 */
export function intercept(
  target: IncomingMessage | ServerResponse | NodeJS.EventEmitter,
  name: 'emit' | 'end',
  around: (proceed: () => unknown, first: unknown, second: unknown) => unknown,
): void {
  const methods = target as unknown as Record<string, Method>;
  const own = Object.hasOwn(methods, name) ? methods[name] : undefined;
  methods[name] = (...args) =>
    around(() => (own ?? Object.getPrototypeOf(target)[name]).apply(target, args), args[0], args[1]);
}
