import { z } from 'zod';
import {
  duration,
  limit,
  mayContinue,
  OneShotTimer,
  type Process,
  parseOptions,
  Wait,
} from '../../../../runtime/internal.js';
import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { Fault } from '../../../wire/http/fault.js';
import { type IncomingHeaders, NO_FIELDS } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import { publishRefusal } from '../../stream/events.js';
import type { StreamSettings } from '../../stream/limits.js';
import type { ServerStream } from '../../stream/server-stream.js';
import type { ReadOptions, WholeOptions } from './types.js';

/** How much of a body is read ahead of the handler, in bytes. */
const BODY_WINDOW = 64 * 1024;

/** How much of `BODY_WINDOW` is opened before the handler first reads. */
export function firstWindow(stream: ServerStream): number {
  return Math.min(BODY_WINDOW, stream.readAhead);
}

const wholeSchema = z.strictObject({ limit: limit(0).optional() });
const readSchema = z.strictObject({ length: z.int().positive().optional(), period: duration.default(Infinity) });

const END = { done: true, value: undefined } as const;

interface Piece {
  data: Buffer;
  more: boolean;
}

/** Buffers a request's body between the connection, which receives it, and the request's process, which reads it. */
export class RequestBody {
  /** Defined once the whole body has arrived. */
  trailers: IncomingHeaders | undefined;
  readonly #stream: ServerStream;
  readonly #process: Process;
  readonly #length: number | undefined;
  readonly #queue = new ByteQueue();
  #owesContinue: boolean;
  #reader: { readonly wait: Wait<Piece>; readonly least: number; readonly most: number } | undefined = undefined;
  #whole: Promise<Buffer> | undefined = undefined;
  #parts: unknown = undefined;
  #taken = 0;
  /** How much the connection has been allowed to deliver, in all. */
  #allowed: number;

  constructor(stream: ServerStream, head: RequestHead, process: Process) {
    this.#stream = stream;
    this.#process = process;
    this.#length = head.bodyLength;
    this.#owesContinue = head.expectsContinue;
    this.#allowed = firstWindow(stream);
    this.trailers = head.bodyLength === 0 ? NO_FIELDS : undefined;
  }

  get limits(): StreamSettings {
    return this.#stream.options;
  }

  push(data: Buffer, trailers: IncomingHeaders | undefined): void {
    const reader = this.#reader;
    this.#queue.push(data);
    this.trailers = trailers;
    if (reader !== undefined && this.#holds(reader.least)) reader.wait.resolve(this.#take(reader.most));
  }

  read(options?: ReadOptions): Promise<Piece> {
    if (options === undefined) return this.#read(1, Infinity, Infinity);
    const { length = this.limits.maxBufferedBodySize, period } = parseOptions('readBody', readSchema, options);
    return this.#read(length, length, period);
  }

  /** Not an async generator, which would create three times as many promises for each piece. */
  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    let hasMore = true;
    const step = ({ data, more }: Piece): IteratorResult<Buffer> => {
      hasMore = more;
      return data.length > 0 ? { done: false, value: data } : END;
    };
    return { next: () => (hasMore ? this.read().then(step) : Promise.resolve(END)) };
  }

  /** The whole body. It is kept, so that a middleware and the handler can both have it. */
  async whole(options?: WholeOptions): Promise<Buffer> {
    const limit = this.limitOf(options);
    this.#whole ??= this.#gather(limit);
    const body = await this.#whole;
    if (body.length > limit) throw this.#tooLarge();
    return body;
  }

  /** Creates the iterable of parts only once, so that a second loop continues where the first left off. */
  asParts<Parts>(make: () => Parts): Parts {
    if (this.#parts === undefined) this.#expectUnread();
    this.#parts ??= make();
    return this.#parts as Parts;
  }

  /** What has arrived and has not been read. */
  takeUnread(): Buffer {
    return this.#queue.take();
  }

  limitOf(options: WholeOptions | undefined): number {
    return (options && parseOptions('Reading a body', wholeSchema, options).limit) ?? this.limits.maxBufferedBodySize;
  }

  /** Publishes a fault in the body, and returns the `HttpError` to answer with. */
  refusal(fault: Fault): HttpError {
    publishRefusal(fault, this.#stream.peer);
    return new HttpError(fault.status, fault.message);
  }

  #read(least: number, most: number, period: number): Promise<Piece> {
    if (!this.#process.alive) return this.#process.lateWait();
    if (this.#reader !== undefined) throw new RequestError('BAD_READ', 'The body is being read; await that read first');
    if (this.#owesContinue && this.trailers === undefined) {
      this.#owesContinue = false;
      this.#stream.post({ type: 'inform', status: 100, headers: NO_FIELDS });
    }
    if (this.#holds(least)) {
      const piece = this.#take(most);
      // A loop that keeps reading past the end must still yield to the event loop.
      return mayContinue() ? Promise.resolve(piece) : new Promise((resolve) => setImmediate(resolve, piece));
    }
    this.#allow(Math.max(least, BODY_WINDOW));
    return new Wait<Piece>(this.#process, (wait) => {
      const timer = new OneShotTimer(period, () => wait.resolve(this.#take(most)));
      this.#reader = { wait, least, most };
      return () => {
        this.#reader = undefined;
        timer.cancel();
      };
    }).promise;
  }

  #holds(length: number): boolean {
    return this.#queue.size >= length || this.trailers !== undefined;
  }

  /** Lets the connection deliver this much beyond what has been read. */
  #allow(window: number): void {
    const size = Math.min(this.#taken + window, Number.MAX_SAFE_INTEGER) - this.#allowed;
    if (size <= 0 || this.trailers !== undefined) return;
    this.#allowed += size;
    this.#stream.post({ type: 'flow', size });
  }

  #take(most: number): Piece {
    const data = this.#queue.take(most === Infinity ? this.#queue.cheapTakeSize : most);
    this.#taken += data.length;
    // Refill the window only when half is used, since each refill costs the connection a message.
    if (this.#allowed - this.#taken <= BODY_WINDOW / 2) this.#allow(BODY_WINDOW);
    return { data, more: this.trailers === undefined || this.#queue.size > 0 };
  }

  async #gather(limit: number): Promise<Buffer> {
    this.#expectUnread();
    if ((this.#length ?? 0) > limit) throw this.#tooLarge();
    const gathered = new ByteQueue();
    for (;;) {
      const { data, more } = await this.read();
      gathered.push(data);
      if (gathered.size > limit) throw this.#tooLarge();
      if (!more) return gathered.take();
    }
  }

  #expectUnread(): void {
    if (this.#taken > 0) throw new RequestError('BAD_READ', 'Part of the body has been read, so the whole is gone');
  }

  #tooLarge(): HttpError {
    return this.refusal(new Fault('BODY_TOO_LARGE_TO_HOLD'));
  }
}
