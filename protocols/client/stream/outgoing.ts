import { OptionsError } from '../../../runtime/index.js';
import { ignore } from '../../../runtime/internal.js';
import { isPayload, NO_FIELDS, normalizeHeaders, type OutgoingHeaders, type Payload } from '../../wire/http/fields.js';
import type { ClientError } from '../errors.js';

/** A writer waits while this much is queued. */
const WINDOW = 64 * 1024;
const OVERHEAD = 64;
/** The most that writes which nobody awaits may queue. */
const MAX_QUEUED = 64 * 1024 * 1024;

const SENT = Promise.resolve();

/** A body that is written piece by piece, between its writer and the connection. */
export class Outgoing {
  size = 0;
  /** Defined once the writer has ended it. */
  trailers: OutgoingHeaders | undefined = undefined;
  /** Whether any of it has left, after which the request cannot be sent again. */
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

  /** All that is queued. */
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

  /** No more will be sent: for an error, or because the server has answered without wanting it. */
  stop(error?: ClientError): void {
    this.#stopped ??= error ?? 'unwanted';
    this.#pieces = [];
    this.size = 0;
    this.#room?.settle(this.#refusal());
    this.#room = undefined;
  }

  /** It comes later, so that a loop of writes gives way. The stream's reader hears of an error too, so no writer need. */
  #refusal(): Promise<void> {
    const stopped = this.#stopped;
    const refusal = new Promise<void>((resolve, reject) =>
      setImmediate(() => (stopped === 'unwanted' ? resolve() : reject(stopped))),
    );
    refusal.catch(ignore);
    return refusal;
  }
}
