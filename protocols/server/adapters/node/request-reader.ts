import type { IncomingMessage } from 'node:http';
import { wholeSettings } from '../../request/body/options.js';
import type { ServerRequest } from '../../request/request.js';
import { addFields } from './messages.js';
import type { RequestSocket } from './request-socket.js';

/** What a reader needs of its exchange. */
export interface ReaderHost {
  readonly request: ServerRequest;
  readonly socket: RequestSocket;
  run(step: () => void): void;
  crash(error: unknown): void;
  onBodyEnd(): void;
}

/** Feeds a request's body to Node's `req`, no faster than that is read. Until it is, the body is left to our handlers. */
export class RequestReader {
  readonly #host: ReaderHost;
  readonly #req: IncomingMessage;

  constructor(host: ReaderHost, req: IncomingMessage) {
    this.#host = host;
    this.#req = req;
    if (!host.request.hasBody || host.request.method === 'CONNECT') {
      this.#end();
      return;
    }
    const { _read: beginReading } = req;
    req._read = (size) => {
      // Node's own method lets the stream read ahead from now on.
      beginReading.call(req, size);
      this.#read().catch((error) => req.complete || req.destroyed || host.crash(error));
    };
  }

  /** Called when the response has ended. As in Node, a body that nobody listens for is dropped. */
  dropUnread(): void {
    const req = this.#req;
    if (req.listenerCount('data') + req.listenerCount('readable') > 0) return;
    if (!req.complete) this.#end();
    req.resume();
  }

  async #read(): Promise<void> {
    const host = this.#host;
    const { request, socket } = host;
    const { data, more } = await request.body.read();
    // If an earlier step has read the whole body, it has been kept.
    const isTaken = data.length === 0 && socket.bytesRead === 0;
    const bytes = isTaken ? await request.body.whole(wholeSettings({ limit: Infinity })) : data;
    if (this.#req.complete || this.#req.destroyed) return;
    socket.bytesRead += bytes.length;
    socket.onActivity();
    host.run(() => {
      if (bytes.length > 0) this.#req.push(bytes);
      if (more || this.#req.complete) return;
      this.#end();
      addFields(this.#req, request.trailers);
      host.onBodyEnd();
    });
  }

  #end(): void {
    this.#req.complete = true;
    this.#req.push(null);
  }
}
