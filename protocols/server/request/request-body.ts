import type { Process } from '../../../runtime/process/process.js';
import { mayContinue } from '../../../runtime/process/scheduler.js';
import { never, Wait } from '../../../runtime/process/wait.js';
import { ByteQueue } from '../../../transports/byte-queue.js';
import { Fault } from '../../wire/http/fault.js';
import { type IncomingHeaders, NO_FIELDS } from '../../wire/http/fields.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import { HttpError, RequestError } from '../errors.js';
import { publishRefusal } from '../events.js';
import type { ServerStream } from '../stream/server-stream.js';

/** How much of a body is read ahead of the handler, in bytes. */
const BODY_WINDOW = 64 * 1024;

/** The part of that window which is opened before the handler first reads. */
export function firstWindow(stream: ServerStream): number {
  return Math.min(BODY_WINDOW, stream.readAhead);
}

interface Piece {
  data: Buffer;
  more: boolean;
}

/** A request's body, between the connection that receives it and the process that reads it. */
export class RequestBody {
  /** Defined once the whole body has arrived. */
  trailers: IncomingHeaders | undefined;
  readonly #stream: ServerStream;
  readonly #process: Process;
  readonly #length: number | undefined;
  readonly #queue = new ByteQueue();
  readonly #expectsContinue: boolean;
  #hasBegun = false;
  #reader: Wait<Piece> | undefined = undefined;
  #whole: Promise<Buffer> | undefined = undefined;
  #taken = 0;

  constructor(stream: ServerStream, head: RequestHead, process: Process) {
    this.#stream = stream;
    this.#process = process;
    this.#length = head.bodyLength;
    this.#expectsContinue = head.expectsContinue;
    this.trailers = head.bodyLength === 0 ? NO_FIELDS : undefined;
  }

  push(data: Buffer, trailers: IncomingHeaders | undefined): void {
    this.#queue.push(data);
    this.trailers = trailers;
    if (this.#isReadable) this.#reader?.resolve(this.#take());
  }

  read(): Promise<Piece> {
    if (!this.#process.alive) return this.#stream.stall();
    if (this.#reader !== undefined) throw new RequestError('BAD_READ', 'The body is being read; await that read first');
    if (!this.#hasBegun && this.trailers === undefined) this.#begin();
    if (this.#isReadable) {
      const piece = this.#take();
      // A loop that reads on past the end must still give way to the rest of the program.
      return mayContinue() ? Promise.resolve(piece) : this.#process.sleep(0).then(() => piece, never<Piece>);
    }
    return new Wait<Piece>(this.#process, (wait) => {
      this.#reader = wait;
      return () => {
        this.#reader = undefined;
      };
    }).promise;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let more = true; more; ) {
      const piece = await this.read();
      more = piece.more;
      if (piece.data.length > 0) yield piece.data;
    }
  }

  /** The whole body. It is kept, so that a middleware and the handler can both have it. */
  async whole(limit: number): Promise<Buffer> {
    this.#whole ??= this.#gather(limit);
    const body = await this.#whole;
    if (body.length > limit) throw this.#tooLarge();
    return body;
  }

  get #isReadable(): boolean {
    return this.#queue.size > 0 || this.trailers !== undefined;
  }

  #begin(): void {
    const stream = this.#stream;
    this.#hasBegun = true;
    if (this.#expectsContinue) stream.post({ type: 'inform', status: 100, headers: NO_FIELDS });
    if (firstWindow(stream) < BODY_WINDOW) stream.post({ type: 'flow', size: BODY_WINDOW - firstWindow(stream) });
  }

  #take(): Piece {
    const data = this.#queue.take();
    const more = this.trailers === undefined;
    this.#taken += data.length;
    if (more) this.#stream.post({ type: 'flow', size: data.length });
    return { data, more };
  }

  async #gather(limit: number): Promise<Buffer> {
    if (this.#taken > 0) throw new RequestError('BAD_READ', 'Part of the body has been read, so the whole is gone');
    if ((this.#length ?? 0) > limit) throw this.#tooLarge();
    const gathered = new ByteQueue();
    for (;;) {
      const { data, more } = await this.read();
      gathered.push(data);
      if (gathered.size > limit) throw this.#tooLarge();
      if (!more) return gathered.take();
    }
  }

  #tooLarge(): HttpError {
    const fault = new Fault('BODY_TOO_LARGE_TO_HOLD');
    publishRefusal(fault, this.#stream.peer);
    return new HttpError(fault.status, fault.message);
  }
}
