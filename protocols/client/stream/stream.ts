import { Readable } from 'node:stream';
import { OptionsError } from '../../../runtime/index.js';
import { describeError, OneShotTimer, unowned, unwatch, type Watcher, watch } from '../../../runtime/internal.js';
import { isPayload, normalizeHeaders, type OutgoingHeaders, type Payload } from '../../wire/http/fields.js';
import { ClientError, type Failure, type Processed } from '../errors.js';
import type { Destination } from '../options.js';
import { publishPhase } from '../phases.js';
import type { ClientResponse, ClientStream, RequestOptions, ResponseHead, StreamMessage } from '../types.js';
import { Incoming } from './incoming.js';
import { Outgoing } from './outgoing.js';
import { makeRequest, type PreparedRequest } from './request.js';
import { ReceivedResponse } from './response.js';

/** The current holder of a stream: a request queue or a session. */
export interface StreamSender {
  /** The stream has more to send, has room for more, or has been closed. */
  notify(stream: ClientRequestStream): void;
}

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE', 'QUERY']);

/**
 * One request, from its creation to the end of its response. It outlives any one attempt to send it.
 *
 * - Its reader gets one last message or one error, and nothing afterwards.
 * - It is retried at most once, and never after a response has begun. Losing a pipelined attempt is not counted.
 */
export class ClientRequestStream implements ClientStream, Watcher {
  readonly destination: Destination;
  readonly request: PreparedRequest;
  readonly incoming: Incoming;
  /** Undefined if the body was given whole. */
  readonly outgoing: Outgoing | undefined;
  sender: StreamSender | undefined = undefined;
  processed: Processed = 'no';
  /** Whether the stream has finished with the network in both directions. */
  isClosed = false;
  /** When the stream was last queued or active, on the clock of `performance.now()`. */
  lastActiveAt = 0;
  /** Whether the stream keeps the program alive. It is false for a proxy tunnel that carries an idle connection. */
  keepsAlive = true;
  /** Called when its connection begins to shut down, for a stream that would not end by itself. */
  onShutdown: (() => void) | undefined = undefined;
  wasRetried = false;
  /** Whether the current attempt has been in flight together with another request on an HTTP/1.1 connection. */
  isPipelined = false;
  /** Set once the stream has been sent again, after which it is not pipelined. */
  mustGoAlone = false;
  /** The text after the response's status, which only HTTP/1 has. */
  reasonPhrase: string | undefined = undefined;
  /** The value of `processed` before the current attempt. */
  #earlier: Processed = 'no';
  #isPulling = false;
  #timer: OneShotTimer | undefined = undefined;
  #response: Promise<ClientResponse> | undefined = undefined;

  constructor(destination: Destination, request: PreparedRequest) {
    const { body, replyTo, signal, timeout } = request;
    this.destination = destination;
    this.request = request;
    this.incoming = new Incoming(this);
    this.outgoing = isPayload(body) ? undefined : new Outgoing(() => this.notify());
    if (timeout !== undefined) {
      const expire = () => this.fail({ code: 'TIMEOUT', message: `It took over ${timeout} ms` });
      this.#timer = unowned(() => new OneShotTimer(timeout, expire, false));
    }
    // A Node stream may fail before it is read, and with no listener its error would be an uncaught exception.
    if (body instanceof Readable) body.on('error', (cause) => this.#onBodyError(cause));
    if (replyTo !== undefined) watch(replyTo, this);
    if (signal?.aborted) this.handleEvent();
    else if (!this.isClosed) signal?.addEventListener('abort', this);
  }

  /** Creates the stream for a user's request, and calls the `onRequest` and `onEvent` hooks. */
  static begin(
    destination: Destination,
    method: string,
    target: string,
    options: RequestOptions | undefined,
  ): ClientRequestStream {
    const stream = new ClientRequestStream(destination, makeRequest(destination, method, target, options));
    if (stream.isClosed) return stream;
    try {
      const headers = destination.settings.onRequest?.(stream, destination.origin.url);
      if (headers) Object.assign(stream.request.headers, normalizeHeaders(headers));
    } catch (error) {
      stream.cancel();
      throw error;
    }
    publishPhase(destination, 'request_queued', stream);
    return stream;
  }

  get method(): string {
    return this.request.method;
  }

  get path(): string {
    return this.request.path;
  }

  get isIdempotent(): boolean {
    return IDEMPOTENT.has(this.request.method);
  }

  /** The query is left out, as it may hold a credential. */
  toString(): string {
    const { kind, method, path } = this.request;
    return kind === 'tunnel' ? `CONNECT ${path}` : `${method} ${this.destination.origin.url}${path.split('?', 1)[0]}`;
  }

  response(): Promise<ClientResponse> {
    this.#response ??= ReceivedResponse.of(this);
    return this.#response;
  }

  async body(options?: { limit?: number }): Promise<Buffer> {
    return (await this.response()).bytes(options);
  }

  next(options?: { timeout?: number }): Promise<StreamMessage | undefined> {
    return this.incoming.delivery.next(options);
  }

  write(data: Payload): Promise<void> {
    return this.#writableBody.write(data);
  }

  end(data?: Payload, trailers?: OutgoingHeaders): void {
    this.#writableBody.end(data, trailers);
  }

  updateFlow(messages: number): void {
    this.incoming.delivery.grant(messages);
  }

  cancel(): void {
    this.#cancel(undefined);
    this.flush();
  }

  flush(): void {
    this.request.replyTo?.removeMessages((message) => (message as StreamMessage | null)?.stream === this);
  }

  /** Called when the `replyTo` process ends. */
  down(): void {
    this.#cancel(undefined);
  }

  /** Called when the request's `signal` aborts. */
  handleEvent(): void {
    this.#cancel(this.request.signal?.reason);
    this.flush();
  }

  notify(): void {
    this.sender?.notify(this);
  }

  /** The headers for one attempt, with the cookie jar's current cookies. */
  headersToSend(): OutgoingHeaders {
    const { headers, kind } = this.request;
    const cookies = kind === 'tunnel' ? undefined : this.destination.settings.cookieJar?.getCookieStringSync(this.#url);
    return cookies ? { ...headers, cookie: [headers.cookie ?? [], cookies].flat().join('; ') } : headers;
  }

  onSent(): void {
    const { body } = this.request;
    this.processed = 'maybe';
    publishPhase(this.destination, 'request_start', this);
    if (this.outgoing === undefined) publishPhase(this.destination, 'request_end', this);
    else if (body !== undefined && !this.#isPulling) unowned(() => this.#pull(body as AsyncIterable<Payload>));
  }

  onHead(head: ResponseHead & { readonly reason?: string }): void {
    const { cookieJar } = this.destination.settings;
    this.processed = 'yes';
    this.reasonPhrase = head.reason;
    if (cookieJar === undefined || this.request.kind === 'tunnel') return;
    for (const cookie of head.setCookie) cookieJar.setCookieSync(cookie, this.#url, { ignoreError: true });
  }

  /** Whether the stream may be retried now that its session has failed. If so, this uses up its one retry. */
  takeRetry(isUnprocessed: boolean, wasReused: boolean): boolean {
    if (this.processed === 'yes' || this.isClosed) return false;
    if (isUnprocessed) this.processed = this.#earlier;
    // A pipelined request may have been lost through no fault of its own, so it keeps its retry.
    if (!this.isPipelined) {
      const isSafe = isUnprocessed || (wasReused && this.isIdempotent);
      if (this.wasRetried || this.outgoing?.isBegun || !isSafe) return false;
      this.wasRetried = true;
    }
    this.isPipelined = false;
    this.mustGoAlone = true;
    this.#earlier = this.processed;
    publishPhase(this.destination, 'request_retry', this);
    return true;
  }

  /** Both directions are done with the network. The reader may still have messages to take. */
  close(error?: ClientError): void {
    if (this.isClosed) return;
    const { replyTo, signal, body } = this.request;
    this.isClosed = true;
    this.#timer?.cancel();
    if (replyTo !== undefined) unwatch(replyTo, this);
    signal?.removeEventListener('abort', this);
    this.outgoing?.stop(error);
    // A body stream that was never read, or that produces nothing, would otherwise stay open.
    if (body instanceof Readable && this.outgoing?.trailers === undefined) body.destroy();
    publishPhase(this.destination, 'response_end', this, undefined, error);
  }

  fail(failure: Failure): void {
    if (this.isClosed && this.incoming.delivery.isEnded) return;
    const error = this.errorFor(failure);
    this.incoming.fail(error);
    this.close(error);
    this.notify();
  }

  errorFor({ code, message, cause, status }: Failure): ClientError {
    const { processed } = this;
    const retrySafe = processed === 'no' || (processed === 'maybe' && this.isIdempotent);
    return new ClientError(code, `${this} failed. ${message}`, { processed, retrySafe, cause, status });
  }

  get #url(): string {
    return `${this.destination.origin.scheme}://${this.request.headers.host}${this.path === '*' ? '' : this.path}`;
  }

  get #writableBody(): Outgoing {
    if (this.request.body === undefined) return this.outgoing as Outgoing;
    throw new OptionsError('This request has its body; to write one by hand, make it with { streaming: true }');
  }

  #cancel(cause: unknown): void {
    const error = this.errorFor({ code: 'CANCELLED', message: 'It was cancelled', cause });
    this.incoming.abort(error);
    this.close(error);
    this.notify();
  }

  async #pull(body: AsyncIterable<Payload>): Promise<void> {
    const outgoing = this.outgoing as Outgoing;
    this.#isPulling = true;
    try {
      for await (const piece of body) {
        if (outgoing.isStopped) return;
        await outgoing.write(piece);
      }
      outgoing.end();
    } catch (cause) {
      this.#onBodyError(cause);
    }
  }

  #onBodyError(cause: unknown): void {
    if (this.outgoing?.isStopped) return;
    this.fail({ code: 'BAD_REQUEST_BODY', message: `Its body failed: ${describeError(cause)}`, cause });
  }
}
