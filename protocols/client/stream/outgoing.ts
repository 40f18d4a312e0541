import { OptionsError } from '../../../runtime/index.js';
import { ignore } from '../../../runtime/internal.js';
import { isPayload, NO_FIELDS, normalizeHeaders, type OutgoingHeaders, type Payload } from '../../wire/http/fields.js';
import type { ClientError } from '../errors.js';

/** A writer waits while this much is queued. */
const WINDOW = 64 * 1024;
const OVERHEAD = 64;
/** The most bytes that can be queued by writes that are not awaited. */
const MAX_QUEUED = 64 * 1024 * 1024;

const SENT = Promise.resolve();

/** Buffers a streamed request body between its writer and the connection. */
export class Outgoing {
  size = 0;
  /** Defined once the writer has ended the body. */
  trailers: OutgoingHeaders | undefined = undefined;
  /** Whether any of the body has been sent, after which the request cannot be retried. */
  isBegun = false;
  readonly #notify: () => void;
  #pieces: Payload[] = [];
  #room: { promise: Promise<void>; settle: (failure?: Promise<void>) => void } | undefined = undefined;
  #stopped: ClientError | 'unwanted' | undefined = undefined;

  constructor(notify: () => void) {
    this.#notify = notify;
  }

  get isStopped(): boolean {
    return this.#stopped !== undefined;
  }

  write(data: Payload): Promise<void> {
    if (!isPayload(data)) throw new OptionsError('A piece of a body is a string or a Uint8Array');
    if (this.trailers !== undefined) throw new OptionsError('The body has been ended');
    if (this.#stopped !== undefined) return this.#refusal();
    if (this.size > MAX_QUEUED) throw new OptionsError(`Over ${MAX_QUEUED} bytes are unsent; await each write`);
    this.#pieces.push(data);
    this.size += data.length + OVERHEAD;
    this.#notify();
    if (this.size < WINDOW) return SENT;
    if (this.#room === undefined) {
      let settle: (failure?: Promise<void>) => void = ignore;
      const promise = new Promise<void>((resolve) => {
        settle = resolve;
      });
      promise.catch(ignore);
      this.#room = { promise, settle };
    }
    return this.#room.promise;
  }

  end(data: Payload = '', trailers: OutgoingHeaders = NO_FIELDS): void {
    const checked = normalizeHeaders(trailers);
    this.write(data);
    this.trailers = checked;
  }

  /** Takes all the queued chunks. */
  take(): readonly Payload[] {
    const pieces = this.#pieces;
    if (pieces.length === 0) return pieces;
    this.#pieces = [];
    this.size = 0;
    this.isBegun = true;
    this.#room?.settle();
    this.#room = undefined;
    return pieces;
  }

  /** Stops sending, because of `error` or because the server has responded and does not want the rest of the body. */
  stop(error?: ClientError): void {
    this.#stopped ??= error ?? 'unwanted';
    this.#pieces = [];
    this.size = 0;
    this.#room?.settle(this.#refusal());
    this.#room = undefined;
  }

  /**
   * The result of a write after a stop. It settles on a later turn, so that a loop of writes yields to the event loop.
   * A writer need not handle the rejection, because the stream's reader gets the error too.
   */
  #refusal(): Promise<void> {
    const stopped = this.#stopped;
    const refusal = new Promise<void>((resolve, reject) =>
      setImmediate(() => (stopped === 'unwanted' ? resolve() : reject(stopped))),
    );
    refusal.catch(ignore);
    return refusal;
  }
}
