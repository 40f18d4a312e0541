import { ignore, type Process, Wait } from '../../../../runtime/internal.js';
import type { Address } from '../../../../transports/address.js';
import { SocketError } from '../../../../transports/errors.js';
import type { AnyProtocol } from '../../../../transports/listener/protocol.js';
import { spendLength } from '../../../wire/http/body-length.js';
import {
  declaredLength,
  isPayload,
  NO_FIELDS,
  normalizeHeaders,
  type OutgoingHeaders,
  type Payload,
  sizeOf,
} from '../../../wire/http/fields.js';
import { checkFinalStatus, checkInterimStatus, isBodiless, reasonPhrase } from '../../../wire/http/status.js';
import { type Command, checkPush, errorResponse, PLAIN_TEXT, type PushCommand } from '../../stream/commands.js';
import { RequestError } from '../../stream/errors.js';
import type { ServerStream } from '../../stream/server-stream.js';
import { Presets } from './presets.js';

/**
 * How much a loop handler may write before it waits for its client. Further messages stay in the mailbox, where the
 * backlog's policy applies to them.
 */
const LOOP_WINDOW = 64 * 1024;
/** What a piece costs besides its bytes, so that a flood of tiny ones is held back too. */
const PIECE_COST = 64;

const OCTET_STREAM: OutgoingHeaders = Object.freeze({ 'content-type': 'application/octet-stream' });
/**
 * The header that RFC 9110 §15.5 requires with each of these statuses, for an error that does not give its own. A browser
 * shows no dialog for the scheme `Bearer`, and an empty `allow` says that no method is allowed at the moment.
 */
const REQUIRED_HEADERS: Readonly<Record<number, Readonly<Record<string, string>>>> = {
  401: { 'www-authenticate': 'Bearer' },
  405: { allow: '' },
  407: { 'proxy-authenticate': 'Bearer' },
};
const SENT = Promise.resolve();

/** Where a handler's output waits for its client. */
export interface OutputQueue {
  readonly peer: Address;
  readonly unsent: number;
  readonly isCongested: boolean;
  /** Calls back once, when the queue is no longer congested. */
  whenSent(callback: () => void): void;
}

/** The arguments of a `send` that has been checked and put off. */
export type HeldResponse = readonly [status: number, headers: OutgoingHeaders | undefined, body: Payload];

/** Stands between a response and its stream, and may change or delay what passes. */
export interface ResponseFilter {
  /** Takes each command of the final response. It answers an `awaitWritable` by calling the response's `release`. */
  take(command: Command): void;
  /** The client has caught up. */
  onWritable(): void;
  /** Resolves when the response, which has ended, has been passed on. */
  flushed(): Promise<void>;
}

/**
 * A response, as the request's process sees it. Each call is validated here, so that an error is thrown to the caller,
 * and is then sent to the stream as an event.
 */
export class Response implements OutputQueue {
  state: 'none' | 'open' | 'done' = 'none';
  /** The status that the response has been given. */
  status: number | undefined = undefined;
  /** While this is set, a whole response is given to it and is not sent. */
  holder: ((response: HeldResponse) => void) | undefined = undefined;
  filter: ResponseFilter | undefined = undefined;
  /** The headers for an error response that the server makes after a crash or a timeout. */
  failureHeaders: OutgoingHeaders | undefined = undefined;
  /** Called when the response has been ended. */
  onDone: (() => void) | undefined = undefined;
  /** Set by a loop handler, whose backlog may drop writes. */
  backlog: { allowsWrite(): boolean } | undefined = undefined;
  readonly #stream: ServerStream;
  readonly #process: Process;
  #presets: Presets | undefined = undefined;
  /** How many bytes of the declared `content-length` remain to be written. */
  #left: number | undefined = undefined;
  /** How many bytes have been written since the client was last known to have caught up. */
  unsent = 0;
  #writable: Wait<void> | undefined = undefined;
  /** The part of `unsent` that will have been sent when `#writable` resolves. */
  #awaited = 0;

  constructor(stream: ServerStream, process: Process) {
    this.#stream = stream;
    this.#process = process;
  }

  get peer(): Address {
    return this.#stream.peer;
  }

  get isHead(): boolean {
    return this.#stream.head.method === 'HEAD';
  }

  get isCongested(): boolean {
    return this.#writable !== undefined;
  }

  /** While the client is behind, a promise that resolves when it catches up. Otherwise undefined. */
  get room(): Promise<void> | undefined {
    return this.#writable?.promise;
  }

  whenSent(callback: () => void): void {
    this.room?.then(callback, ignore);
  }

  get hasPresets(): boolean {
    return this.#presets !== undefined;
  }

  /** What has been set ahead of the response. */
  get presets(): Presets {
    this.#presets ??= new Presets();
    return this.#presets;
  }

  /**
   * Called when the handler has returned. If it set headers or a body but did not reply, sends them as the response.
   */
  sendPresets(): void {
    const presets = this.#presets;
    if (presets !== undefined && this.state === 'none') this.send(presets.body === undefined ? 204 : 200, undefined);
  }

  /** Puts the headers that have been preset so far on the 500 of a crash too. */
  keepPresetsOnFailure(): void {
    this.failureHeaders = this.#presets?.general();
  }

  /** Ends the response as the stream would when the process ends, and waits until the filter has passed it on. */
  async flushFilter(): Promise<void> {
    if (this.filter === undefined || !this.#process.alive) return;
    if (this.state === 'none') this.send(204, undefined);
    else if (this.state === 'open') await this.write('', true);
    await this.filter.flushed();
  }

  /** Returns the presets for editing. Throws if the headers have been sent, since a change would have no effect. */
  editPresets(): Presets {
    this.mayBegin();
    return this.presets;
  }

  inform(status: number, headers: OutgoingHeaders): void {
    if (!this.mayBegin()) return;
    checkInterimStatus(status);
    this.#stream.post({ type: 'inform', status, headers: normalizeHeaders(headers) });
  }

  send(status: number, given: OutgoingHeaders | undefined, body = this.#presets?.body ?? ''): void {
    if (!this.mayBegin()) return;
    checkFinalStatus(status);
    checkPayload(body);
    const headers = this.#presets?.mergedWith(given) ?? (given && normalizeHeaders(given));
    const complete = withContentType(headers, body, status);
    if (this.holder === undefined) this.#post({ type: 'response', status, headers: complete, body });
    else this.holder([status, given && normalizeHeaders(given), body]);
    this.status = status;
    this.#finish();
  }

  /** Like `send`, but adds no `content-type`. `headers` must have been normalized. */
  sendVerbatim(status: number, headers: OutgoingHeaders, body: Payload): void {
    if (!this.mayBegin()) return;
    checkFinalStatus(status);
    if (this.holder !== undefined) this.holder([status, headers, body]);
    else this.#post({ type: 'response', status, headers: this.#presets?.mergedWith(headers) ?? headers, body });
    this.status = status;
    this.#finish();
  }

  push(
    target: string,
    headers: OutgoingHeaders,
    options: Pick<PushCommand, 'method' | 'scheme' | 'host' | 'port'>,
  ): void {
    if (!this.#process.alive) return;
    if (this.state === 'done') {
      throw new RequestError('ALREADY_REPLIED', `${this.#stream} has been answered already; push before replying`);
    }
    const command: PushCommand = { type: 'push', ...options, target, requestHeaders: normalizeHeaders(headers) };
    checkPush(command);
    this.#stream.post(command);
  }

  /** Answers with an error, and returns false if it is too late for that. */
  sendError(status: number, message = reasonPhrase(status), given: OutgoingHeaders = NO_FIELDS): boolean {
    if (this.state !== 'none') return false;
    this.#presets?.deleteContentHeaders();
    const headers = Object.assign(this.#presets?.mergedWith(given) ?? normalizeHeaders(given), PLAIN_TEXT);
    for (const [name, value] of Object.entries(REQUIRED_HEADERS[status] ?? NO_FIELDS)) headers[name] ??= value;
    this.#post({ ...errorResponse(status, message), headers });
    this.status = status;
    this.#finish();
    return true;
  }

  switchProtocol(given: OutgoingHeaders, protocol: AnyProtocol, options: unknown): void {
    if (!this.mayBegin()) return;
    this.#post({
      type: 'switchProtocol',
      headers: this.#presets?.mergedWith(given) ?? normalizeHeaders(given),
      protocol,
      options,
    });
    this.#finish();
  }

  begin(status: number, given: OutgoingHeaders): void {
    if (!this.mayBegin()) return;
    checkFinalStatus(status);
    const headers = this.#presets?.mergedWith(given) ?? normalizeHeaders(given);
    const length = declaredLength(headers);
    this.#left = isBodiless(this.#stream.head.method, status) || status === 205 ? undefined : length;
    this.#post({ type: 'headers', status, headers });
    this.status = status;
    this.state = 'open';
  }

  write(data: Payload, fin: boolean): Promise<void> {
    if (!this.#mayStream()) return this.#process.lateWait();
    checkPayload(data);
    const { maxSendQueue } = this.#stream.host.settings;
    if (this.unsent > maxSendQueue) {
      throw new SocketError('SEND_OVERFLOW', `Over ${maxSendQueue} bytes are unsent (maxSendQueue); await each write`);
    }
    if (!fin && this.backlog?.allowsWrite() === false)
      return this.#process.alive ? (this.room ?? SENT) : this.#process.lateWait();
    if (this.#left !== undefined) this.#left = spendLength(this.#left, sizeOf(data), fin);
    this.#post({ type: 'data', data, fin });
    if (fin) {
      this.#finish();
      return SENT;
    }
    this.unsent += data.length + PIECE_COST;
    if (this.#writable === undefined && this.unsent >= (this.backlog ? LOOP_WINDOW : this.#stream.writeAhead)) {
      this.#writable = new Wait(this.#process);
      this.#awaited = this.unsent;
      this.#post({ type: 'awaitWritable' });
    }
    return this.#writable?.promise ?? SENT;
  }

  endWithTrailers(given: OutgoingHeaders): void {
    if (!this.#mayStream()) return;
    const trailers = normalizeHeaders(given);
    if (this.#left !== undefined) spendLength(this.#left, 0, true);
    this.#post({ type: 'trailers', trailers });
    this.#finish();
  }

  onWritable(): void {
    if (this.filter === undefined) this.release();
    else this.filter.onWritable();
  }

  /** Lets a writer that waits for room go on. */
  release(): void {
    this.unsent -= this.#awaited;
    this.#awaited = 0;
    this.#writable?.resolve();
    this.#writable = undefined;
  }

  #finish(): void {
    this.state = 'done';
    this.onDone?.();
    // No `writable` event comes after the last byte of a response, so release any waiting writer now.
    if (this.#writable !== undefined) this.release();
  }

  #post(command: Command): void {
    if (this.filter === undefined) this.#stream.post(command);
    else this.filter.take(command);
  }

  /** False if the process has ended. Throws if a response has begun. */
  mayBegin(): boolean {
    if (this.state === 'none' || !this.#process.alive) return this.#process.alive;
    throw new RequestError('ALREADY_REPLIED', `${this.#stream} has been answered already; a request gets one response`);
  }

  #mayStream(): boolean {
    if (this.state === 'open' || !this.#process.alive) return this.#process.alive;
    const advice = this.state === 'none' ? 'call streamReply() first' : 'its response has ended';
    throw new RequestError('NOT_STREAMING', `${this.#stream} has no open body; ${advice}`);
  }
}

export function checkPayload(value: unknown): void {
  if (isPayload(value)) return;
  throw new RequestError(
    'INVALID_BODY',
    'A body is a string or a Uint8Array, and follows the headers if there are any',
  );
}

/**
 * Adds a default `content-type`. Without one a browser would sniff the body, and might run a user's text as a page.
 * `headers` is modified, so it must be a copy.
 */
function withContentType(headers: OutgoingHeaders | undefined, body: Payload, status: number): OutgoingHeaders {
  const byKind = typeof body === 'string' ? PLAIN_TEXT : OCTET_STREAM;
  const fallback = body.length === 0 || status === 204 || status === 205 || status === 304 ? NO_FIELDS : byKind;
  if (headers === undefined) return fallback;
  declaredLength(headers);
  return headers['content-type'] === undefined ? Object.assign(headers, fallback) : headers;
}
