import { mayContinue, OneShotTimer, type Process, parseOptions, Wait } from '../../../../runtime/internal.js';
import { ByteQueue } from '../../../../transports/socket/byte-queue.js';
import { Fault } from '../../../wire/http/fault.js';
import { type IncomingHeaders, NO_FIELDS } from '../../../wire/http/fields.js';
import type { RequestHead } from '../../../wire/http/request-head.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import { publishRefusal } from '../../stream/events.js';
import type { StreamSettings } from '../../stream/limits.js';
import type { ServerStream } from '../../stream/server-stream.js';
import type { WaitSettings, WholeSettings } from './options.js';
import { NO_OPTIONS, readSchema } from './options.js';
import type { ReadOptions } from './types.js';

/** How much of a body is read ahead of the handler, in bytes. */
const BODY_WINDOW = 64 * 1024;

/** How much of `BODY_WINDOW` is opened before the handler first reads. */
export function firstWindow(stream: ServerStream): number {
  return Math.min(BODY_WINDOW, stream.readAhead);
}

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
    if (options === undefined) return this.readAny(NO_OPTIONS);
    const {
      length = this.limits.maxBufferedBodySize,
      period,
      timeout,
      continue: sendsContinue,
    } = parseOptions('readBody', readSchema, options);
    return this.#read(length, length, period, { deadline: performance.now() + timeout, continue: sendsContinue });
  }

  /** Whatever has arrived, as soon as anything has. */
  readAny(settings: WaitSettings): Promise<Piece> {
    return this.#read(1, Infinity, Infinity, settings);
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
  async whole(settings: WholeSettings): Promise<Buffer> {
    const { limit = this.limits.maxBufferedBodySize } = settings;
    // If an earlier read failed, it has put its bytes back. This one may have a higher limit or more time.
    const gather = () => this.#gather(limit, settings);
    this.#whole = this.#whole?.catch(gather) ?? gather();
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

  /** Publishes a fault in the body, and returns the `HttpError` to answer with. */
  refusal(fault: Fault): HttpError {
    publishRefusal(fault, this.#stream.peer);
    return new HttpError(fault.status, fault.message);
  }

  #read(least: number, most: number, period: number, settings: WaitSettings): Promise<Piece> {
    if (!this.#process.alive) return this.#process.lateWait();
    if (this.#reader !== undefined) throw new RequestError('BAD_READ', 'The body is being read; await that read first');
    if (this.#owesContinue && settings.continue && this.trailers === undefined) {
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
      const timeout = Math.max(settings.deadline - performance.now(), 0);
      const expire = () => (period <= timeout ? wait.resolve(this.#take(most)) : wait.reject(this.#timedOut()));
      const timer = new OneShotTimer(Math.min(period, timeout), expire);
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

  async #gather(limit: number, settings: WaitSettings): Promise<Buffer> {
    this.#expectUnread();
    if ((this.#length ?? 0) > limit) throw this.#tooLarge();
    const gathered = new ByteQueue();
    try {
      for (;;) {
        const { data, more } = await this.readAny(settings);
        gathered.push(data);
        if (gathered.size > limit) throw this.#tooLarge();
        if (!more) return gathered.take();
      }
    } catch (error) {
      this.#taken -= gathered.size;
      if (gathered.size > 0) this.#queue.unshift(gathered.take());
      throw error;
    }
  }

  #timedOut(): HttpError {
    // RFC 9110 §15.5.9: the server no longer waits for this request, so the connection should close.
    return new HttpError(408, 'The body did not arrive in time', { headers: { connection: 'close' } });
  }

  #expectUnread(): void {
    if (this.#taken > 0) throw new RequestError('BAD_READ', 'Part of the body has been read, so the whole is gone');
  }

  #tooLarge(): HttpError {
    return this.refusal(new Fault('BODY_TOO_LARGE_TO_HOLD'));
  }
}
