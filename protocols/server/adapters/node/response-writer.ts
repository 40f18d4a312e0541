import { ignore } from '../../../../runtime/internal.js';
import { SocketError } from '../../../../transports/errors.js';
import { declaredLength, NO_FIELDS, type Payload, sizeOf } from '../../../wire/http/fields.js';
import { isBodiless } from '../../../wire/http/status.js';
import type { ServerRequest } from '../../request/request.js';
import type { Response } from '../../request/response/response.js';
import type { RequestSocket } from './request-socket.js';
import type { Fields, ResponseSink, WriteCallback } from './response-hooks.js';

/** What a writer needs of its exchange. */
export interface WriterHost {
  readonly request: ServerRequest;
  readonly socket: RequestSocket;
  /** Records the current async context as the one for the response's last events. */
  noteContext(): void;
  run(step: () => void): void;
  crash(error: unknown): void;
  /** `write` has returned false. */
  onCongested(): void;
  onDrained(): void;
  /** The last byte has been given to the connection. */
  onFinished(): void;
  /** The application has ended a response that its client no longer waits for. */
  onEndedLate(): void;
}

/** Takes a response that has been gathered, in place of the client. */
export type Collector = (status: number, headers: Fields, body: Payload) => void;

interface Piece {
  data: Payload;
  readonly callback: WriteCallback | undefined;
}

/**
 * An application may reuse a buffer once it has been called back, so the connection gets copies. A large buffer is copied
 * a slice at a time, as the client reads.
 */
const SLICE = 64 * 1024;
/** The largest buffer that is copied at once, to be sent as a whole response. */
const MAX_WHOLE = 1024 * 1024;
/** A response that a wrapper wants to hold is gathered up to this size, and is streamed if it grows larger. */
const MAX_HELD = 8 * 1024 * 1024;

/**
 * Passes what is written to Node's `res` on to a `Response`. Writes are queued until the next tick, as Node corks them, so
 * that a response that is complete by then is sent whole. No callback is called from within a write.
 */
export class ResponseWriter implements ResponseSink {
  /** The size of the queue. */
  unsent = 0;
  needsDrain = false;
  /** Where the response goes. */
  target: Response;
  /** If this is set, the response is gathered until it ends, and goes here instead. */
  collector: Collector | undefined = undefined;
  readonly #host: WriterHost;
  #status = 200;
  #headers: Fields = NO_FIELDS;
  #trailers: Fields | undefined = undefined;
  #queue: Piece[] = [];
  #gathered: Payload[] | undefined = undefined;
  /** The callbacks of the pieces that have left the queue. */
  #due: WriteCallback[] = [];
  #state: 'unsent' | 'streaming' | 'sent' | 'stopped' = 'unsent';
  #hasEnded = false;
  #isScheduled = false;

  constructor(host: WriterHost) {
    this.#host = host;
    this.target = host.request.response;
  }

  inform(status: number, headers: Fields, callback: WriteCallback | undefined): void {
    if (this.#state === 'unsent' && !this.#host.request.replied) this.target.inform(status, headers);
    if (callback !== undefined) process.nextTick(callback);
  }

  head(status: number, headers: Fields): void {
    this.#status = status;
    this.#headers = headers;
    // RFC 9112 §6.3: the coding overrides the length.
    if (headers['transfer-encoding'] === 'chunked') delete headers['content-length'];
  }

  write(data: Payload, callback: WriteCallback | undefined): boolean {
    const { request, socket } = this.#host;
    const { maxSendQueue } = request.stream.host.settings;
    if (this.unsent > maxSendQueue && data.length > 0) {
      const message = `Over ${maxSendQueue} bytes are unsent (maxSendQueue); wait for "drain" when write returns false`;
      this.#host.crash(new SocketError('SEND_OVERFLOW', message));
    }
    if (this.#state === 'stopped') return false;
    this.#queue.push({ data, callback });
    this.unsent += data.length;
    socket.bytesWritten += sizeOf(data);
    this.#schedule();
    if (this.unsent < SLICE) return true;
    this.needsDrain = true;
    this.#host.onCongested();
    return false;
  }

  end(trailers: Fields | undefined, length: number | undefined): void {
    if (this.#state === 'stopped') {
      this.#host.onEndedLate();
      return;
    }
    this.#host.noteContext();
    this.#hasEnded = true;
    this.#trailers = trailers;
    const headers = this.#headers;
    const isChunked = trailers !== undefined || headers['transfer-encoding'] !== undefined;
    if (length !== undefined && !isChunked && !this.#isBodiless) headers['content-length'] ??= String(length);
    // The response is passed on at once, so that a crash later in this tick does not take it back.
    this.flush();
    this.#schedule();
  }

  /** Passes on as much of the queue as the client has room for. */
  flush(): void {
    if (this.#state === 'sent' || this.#state === 'stopped' || (this.#queue.length === 0 && !this.#hasEnded)) return;
    try {
      if (this.collector !== undefined) this.#gather(this.collector);
      else if (this.#isBeingHeld) this.#keep();
      else if (this.#state === 'streaming' || !this.#begin()) this.#stream();
      this.#host.socket.onActivity();
    } catch (error) {
      this.#host.crash(error);
    }
  }

  /** Gives up on the response. The writes that have not been passed on are called back with `error`. */
  stop(error: Error): void {
    this.#state = 'stopped';
    // The last callback of an ended response would emit `finish`.
    if (this.#hasEnded) this.#queue.pop();
    for (const { callback } of this.#queue) if (callback !== undefined) process.nextTick(callback, error);
    this.#queue = [];
    this.unsent = 0;
  }

  get #isBodiless(): boolean {
    return isBodiless(this.#host.request.method, this.#status);
  }

  /** Many a whole response comes in pieces. For example, express-session keeps the last byte back until it has saved. */
  get #isBeingHeld(): boolean {
    if (this.target.holder === undefined || this.#hasEnded || this.#state !== 'unsent') return false;
    const isEventStream = /^text\/event-stream/i.test(String(this.#headers['content-type']));
    return !isEventStream && this.#host.socket.bytesWritten <= MAX_HELD;
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(this.#resume);
  }

  readonly #resume = (): void => this.#host.run(() => this.#advance());

  #advance(): void {
    this.flush();
    const due = this.#due;
    const state = this.#state;
    const room = state === 'streaming' && this.#queue.length > 0 ? this.target.room : undefined;
    this.#due = [];
    // A response that has been sent stays scheduled, so that it finishes only once.
    this.#isScheduled = state === 'sent';
    room?.then(() => this.#schedule(), ignore);
    for (const callback of due) callback();
    if (state === 'sent') this.#host.onFinished();
    else if (this.needsDrain && this.unsent === 0 && !this.#hasEnded && state !== 'stopped') {
      this.needsDrain = false;
      this.#host.onDrained();
    }
  }

  /** Sends the head, and returns true if the body could go with it. */
  #begin(): boolean {
    const { target } = this;
    // A filter would only lead back to this writer.
    target.filter = undefined;
    if (this.#gathered !== undefined) {
      const data = joined(this.#gathered.splice(0));
      this.#queue.unshift({ data, callback: undefined });
      this.unsent += data.length;
    }
    if (this.#isWhole()) {
      const pieces = this.#takeAll();
      this.#state = 'sent';
      target.sendVerbatim(this.#status, this.#headers, joined(pieces));
      return true;
    }
    this.#state = 'streaming';
    target.begin(this.#status, this.#headers);
    return false;
  }

  #isWhole(): boolean {
    if (!this.#hasEnded) return false;
    if (this.#isBodiless || this.#status === 205) return true;
    const isHeld = this.target.holder !== undefined;
    if (isHeld && this.#trailers === undefined && this.#headers['content-length'] === undefined) {
      delete this.#headers['transfer-encoding'];
      return true;
    }
    // A body that belies its length is streamed, and so is cut where that shows.
    if (declaredLength(this.#headers) !== this.#host.socket.bytesWritten) return false;
    return this.unsent <= MAX_WHOLE || isHeld;
  }

  #stream(): void {
    const { target } = this;
    const queue = this.#queue;
    let sent = 0;
    while (sent < queue.length && !target.isCongested) {
      const piece = queue[sent] as Piece;
      const { data, callback } = piece;
      const slice = typeof data === 'string' ? data : Buffer.from(data.subarray(0, SLICE));
      if (slice.length > 0) target.write(slice, false).catch(ignore);
      this.unsent -= slice.length;
      if (slice.length < data.length) {
        piece.data = (data as Uint8Array).subarray(SLICE);
        continue;
      }
      if (callback !== undefined) this.#due.push(callback);
      sent++;
    }
    queue.splice(0, sent);
    if (queue.length > 0 || !this.#hasEnded) return;
    if (this.#trailers === undefined) target.write('', true).catch(ignore);
    else target.endWithTrailers(this.#trailers);
    this.#state = 'sent';
  }

  #gather(collector: Collector): void {
    if (!this.#hasEnded) return void this.#keep();
    this.#state = 'sent';
    collector(this.#status, this.#headers, joined([...(this.#gathered ?? []), ...this.#takeAll()]));
  }

  #keep(): void {
    this.#gathered ??= [];
    this.#gathered.push(joined(this.#takeAll()));
  }

  #takeAll(): Payload[] {
    const pieces: Payload[] = [];
    for (const { data, callback } of this.#queue) {
      if (data.length > 0) pieces.push(data);
      if (callback !== undefined) this.#due.push(callback);
    }
    this.#queue = [];
    this.unsent = 0;
    return pieces;
  }
}

/** The result shares no memory with the pieces. */
function joined(pieces: Payload[]): Payload {
  const [first = ''] = pieces;
  if (pieces.length <= 1 && typeof first === 'string') return first;
  return Buffer.concat(pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece)));
}
