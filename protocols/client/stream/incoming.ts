import { describeError, unowned } from '../../../runtime/internal.js';
import { ByteQueue } from '../../../transports/socket/byte-queue.js';
import { type IncomingHeaders, NO_FIELDS } from '../../wire/http/fields.js';
import { type Transform, transformsFor } from '../content/handler.js';
import type { Failure } from '../errors.js';
import { ClientError } from '../errors.js';
import type { Destination } from '../options.js';
import { publishPhase } from '../phases.js';
import type { ClientStream, ResponseHead, StreamMessage } from '../types.js';
import { Delivery, type Source } from './delivery.js';
import type { PreparedRequest } from './request.js';

const NO_BYTES = Buffer.alloc(0);

/** What a response needs of the stream that it belongs to. */
export interface IncomingOwner extends ClientStream {
  readonly destination: Destination;
  readonly request: PreparedRequest;
  readonly incoming: Incoming;
  notify(): void;
  fail(failure: Failure): void;
  errorFor(failure: Failure): ClientError;
}

/** A response, from the session that receives it, through its content handlers, to its delivery. */
export class Incoming implements Source {
  readonly delivery: Delivery<StreamMessage>;
  /** Whether the whole response has arrived. */
  hasArrived = false;
  /** Whether its reader has taken any of the body. */
  isBeingRead = false;
  readonly #stream: IncomingOwner;
  /** Where the body goes: to the delivery, or first to the content handlers. */
  #target: Delivery<StreamMessage>;
  /** Data that arrived while the target was full. Merging it here means that many tiny chunks cost only their bytes. */
  #held: ByteQueue | undefined = undefined;
  #heldTrailers: IncomingHeaders | undefined = undefined;
  #error: ClientError | undefined = undefined;
  #wasFull = false;
  #onRoom: (() => void) | undefined = undefined;

  constructor(stream: IncomingOwner) {
    const { replyTo, flow } = stream.request;
    this.#stream = stream;
    this.delivery = new Delivery(this, replyTo, flow);
    this.#target = this.delivery;
  }

  /** Whether the session should pause reading for this stream. The stream is notified when there is room again. */
  get isFull(): boolean {
    this.#wasFull = this.#target.isFull && !this.#target.isEnded;
    return this.#wasFull;
  }

  inform({ status, headers }: ResponseHead): void {
    publishPhase(this.#stream.destination, 'response_inform', this.#stream, status);
    if (!this.delivery.isFull) this.delivery.push({ type: 'inform', stream: this.#stream, status, headers });
  }

  push(pushed: IncomingOwner, headers: IncomingHeaders): void {
    publishPhase(this.#stream.destination, 'push', pushed);
    this.delivery.push({ type: 'push', stream: this.#stream, pushed, headers });
  }

  upgrade({ status, version, headers, setCookie }: ResponseHead): void {
    publishPhase(this.#stream.destination, 'upgrade', this.#stream, status);
    this.delivery.push({ type: 'upgrade', stream: this.#stream, status, version, headers, setCookie });
  }

  respond(head: ResponseHead, fin: boolean): void {
    const stream = this.#stream;
    const { status, version, setCookie } = head;
    const { contentHandlers } = stream.request;
    const opened = fin || contentHandlers.length === 0 ? undefined : transformsFor(contentHandlers, head);
    publishPhase(stream.destination, 'response_start', stream, status);
    this.delivery.push({
      type: 'response',
      stream,
      status,
      version,
      headers: opened?.headers ?? head.headers,
      setCookie,
      fin,
    });
    this.hasArrived = fin;
    if (fin) this.delivery.end();
    if (!opened?.transforms.length) return;
    this.#target = new Delivery(this);
    unowned(() => this.#transform(opened.transforms));
  }

  /** `trailers` comes with the last piece, which may be empty. */
  data(data: Buffer, trailers?: IncomingHeaders): void {
    this.hasArrived = trailers !== undefined;
    if (this.#held === undefined && !this.isFull) {
      this.#emit(this.#target, data, trailers);
      return;
    }
    this.#held ??= new ByteQueue();
    this.#held.push(data);
    this.#heldTrailers = trailers;
  }

  /** Fails the response after delivering what has arrived. A response that has arrived in full is not affected. */
  fail(error: ClientError): void {
    if (this.hasArrived) return;
    this.#error ??= error;
    this.#release();
    this.#target.end(error, { type: 'error', stream: this.#stream, error });
  }

  abort(error: ClientError): void {
    this.#held = undefined;
    this.#target.abort(error);
    this.delivery.abort(error);
    this.#onRoom?.();
  }

  onRead(): void {
    if (!this.delivery.isFull) this.#onRoom?.();
    if (!this.#wasFull || this.#target.isFull) return;
    this.#wasFull = false;
    this.isBeingRead = true;
    this.#release();
    this.#stream.notify();
  }

  #release(): void {
    const held = this.#held;
    this.#held = undefined;
    if (held !== undefined) this.#emit(this.#target, held.take(), this.#heldTrailers);
  }

  #emit(target: Delivery<StreamMessage>, data: Buffer, trailers: IncomingHeaders | undefined): void {
    const stream = this.#stream;
    const hasTrailers = trailers !== undefined && trailers !== NO_FIELDS && Object.keys(trailers).length > 0;
    const fin = trailers !== undefined && !hasTrailers;
    if (fin || data.length > 0) target.push({ type: 'data', stream, data, fin }, data.length);
    if (hasTrailers) target.push({ type: 'trailers', stream, trailers });
    if (trailers !== undefined) target.end();
  }

  async #transform(transforms: readonly Transform[]): Promise<void> {
    const stream = this.#stream;
    const { delivery } = this;
    const raw = this.#target;
    let trailers: IncomingHeaders = NO_FIELDS;
    async function* pieces(): AsyncGenerator<Buffer> {
      for (let message = await raw.next(); message !== undefined; message = await raw.next()) {
        if (message.type === 'trailers') trailers = message.trailers;
        else if (message.type === 'data' && message.data.length > 0) yield message.data;
      }
    }
    try {
      for await (const value of transforms.reduce<AsyncIterable<unknown>>(
        (source, each) => each(source as never),
        pieces(),
      )) {
        if (Buffer.isBuffer(value)) this.#emit(delivery, value, undefined);
        else delivery.push({ type: 'content', stream, value }, sizeOfValue(value));
        while (delivery.isFull && !delivery.isEnded) await this.#room();
        if (delivery.isEnded) return;
      }
      this.#emit(delivery, NO_BYTES, trailers);
    } catch (cause) {
      const code = cause instanceof ClientError ? cause.code : 'BAD_CONTENT';
      const error =
        cause === this.#error
          ? (cause as ClientError)
          : stream.errorFor({ code, message: describeError((cause as Error)?.message ?? cause), cause });
      delivery.end(error, { type: 'error', stream, error });
    }
    // A handler that has stopped early leaves a body that nobody will read.
    stream.fail({ code: 'CANCELLED', message: 'Its content handlers have finished' });
  }

  #room(): Promise<void> {
    return new Promise((resolve) => {
      this.#onRoom = resolve;
    });
  }
}

/** Estimates a value's size. The estimate is exact for a string, and for an event whose text is its `data`. */
function sizeOfValue(value: unknown): number {
  const text = typeof value === 'string' ? value : (value as { data?: unknown } | null)?.data;
  return typeof text === 'string' ? text.length : 1024;
}
