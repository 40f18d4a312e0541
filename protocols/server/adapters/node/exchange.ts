import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { owningTurn, type Process, shutdown } from '../../../../runtime/internal.js';
import { requestKey } from '../../request/keys.js';
import type { ServerRequest } from '../../request/request.js';
import { isCombined } from '../../request/response/presets.js';
import type { MessageFactory } from './messages.js';
import { type ReaderHost, RequestReader } from './request-reader.js';
import { RequestSocket, type SocketHost } from './request-socket.js';
import { fieldsOf, hookResponse } from './response-hooks.js';
import { ResponseWriter, type WriterHost } from './response-writer.js';

const DESTROYED = shutdown('destroyed');

/** The exchange that a request's Node middlewares share with each other, and with a later `nodeHandler`. */
export const sharedExchange = requestKey<NodeExchange>('nodeExchange');

/**
 * One request as Node's `req` and `res`. It stands in for Node's server: it emits the events that end an exchange, in
 * Node's order and as the code of the request's process.
 */
export class NodeExchange implements SocketHost, ReaderHost, WriterHost, Disposable {
  readonly request: ServerRequest;
  readonly process: Process;
  readonly socket: RequestSocket;
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly writer: ResponseWriter;
  readonly #reader: RequestReader;
  /** The async context in which the application last listened for the response's end, or ended it. */
  #context = new AsyncResource('Remuda');
  #hasFinished = false;
  #isOver = false;
  #onOver: (() => void)[] = [];

  constructor(request: ServerRequest, process: Process, messages: MessageFactory) {
    this.request = request;
    this.process = process;
    this.socket = new RequestSocket(this);
    this.writer = new ResponseWriter(this);
    this.req = messages.request(request, this.socket);
    this.res = messages.response(this.req);
    this.#reader = new RequestReader(this, this.req);
    hookResponse(this.res, this.writer);
    this.res.assignSocket(this.socket as unknown as Socket);
    this.res.on('newListener', (event) => (event === 'finish' || event === 'close') && this.noteContext());
    process.own(this);
  }

  get unsent(): number {
    return this.writer.unsent;
  }

  /** Calls back when the response has finished and the body is no longer being read, or when both have been given up. */
  whenOver(callback: () => void): void {
    if (this.#isOver) callback();
    else this.#onOver.push(callback);
  }

  /** Moves the preset headers to `res`, where Node's code can read, replace and remove them. */
  takePresets(): void {
    const { response } = this.request;
    if (!response.hasPresets || this.res.headersSent) return;
    const { headers } = response.presets;
    for (const name of Object.keys(headers)) {
      if (isCombined(name)) continue;
      this.res.setHeader(name, headers[name] as string | string[]);
      delete headers[name];
    }
  }

  /** Moves the headers of `res` to the presets, where our own handlers can do the same. */
  returnPresets(): void {
    const { res } = this;
    if (res.headersSent) return;
    for (const [name, value] of Object.entries(fieldsOf(res.getHeaders()))) {
      if (isCombined(name)) continue;
      this.request.response.presets.headers[name] = value;
      res.removeHeader(name);
    }
  }

  noteContext(): void {
    // Another request's code may end this response, for example to wake a long poll. Its context is not recorded.
    if ((owningTurn()?.process ?? this.process) === this.process) this.#context = new AsyncResource('Remuda');
  }

  /** Runs the application's listeners, whose errors belong to this request whoever has caused the event. */
  run(step: () => void): void {
    try {
      this.#context.runInAsyncScope(step);
    } catch (error) {
      this.crash(error);
    }
  }

  crash(error: unknown): void {
    this.process.crash(error);
  }

  onCongested(): void {
    // Only Node's server can clear the flag behind this property.
    if (!Object.hasOwn(this.res, 'writableNeedDrain'))
      Object.defineProperty(this.res, 'writableNeedDrain', {
        get: () => this.writer.needsDrain && !this.res.destroyed && !this.res.writableEnded,
      });
  }

  onDrained(): void {
    this.res.emit('drain');
  }

  onFinished(): void {
    const { res } = this;
    this.#hasFinished = true;
    this.socket.stopTimer();
    this.#reader.dropUnread();
    res.detachSocket(this.socket as unknown as Socket);
    res.destroyed = true;
    (res as { _closed?: boolean })._closed = true;
    res.emit('close');
    if (this.req.complete || this.req.destroyed) this.#conclude();
    else this.req.once('close', () => this.#conclude());
  }

  onBodyEnd(): void {
    if (this.#hasFinished) this.#conclude();
  }

  onEndedLate(): void {
    this.#conclude();
  }

  onTimeout(): void {
    this.run(() => {
      const { req, res, socket } = this;
      const isHandled = [!req.complete && req.emit('timeout', socket), res.emit('timeout', socket)].includes(true);
      if (!isHandled) socket.destroy();
      socket.emit('timeout');
    });
  }

  /** What has been written goes out first. Unless that completes the response, the client gets a 500 or a cut. */
  onSocketDestroyed(): void {
    if (!this.process.alive) return;
    this.writer.flush();
    this.process.end(DESTROYED);
    this.#conclude();
  }

  /** The process has ended. If that is early, the application sees what it would if its client had left. */
  [Symbol.dispose](): void {
    this.socket.stopTimer();
    if (this.#isOver) return;
    this.run(() => {
      const error = Object.assign(new Error('aborted'), { code: 'ECONNRESET' });
      this.writer.stop(error);
      this.socket.destroy();
      this.req.destroy(error);
    });
    // An application that has yet to answer is still at work, and keeps its place in `maxConcurrentStreams` until it does.
    if (this.res.headersSent) this.#conclude();
  }

  #conclude(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    for (const callback of this.#onOver) callback();
  }
}
