import { z } from 'zod';
import { limit, parseOptions } from '../../../runtime/options.js';
import type { Process } from '../../../runtime/process/process.js';
import type { Pid } from '../../../runtime/process/types.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { Address } from '../../../transports/socket-types.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import { type IncomingHeaders, NO_FIELDS, type OutgoingHeaders, type Payload } from '../../wire/http/fields.js';
import { type HttpVersion, type RequestHead, splitAuthority } from '../../wire/http/request-head.js';
import { encodeEvent, type ServerSentEvent } from '../../wire/sse/encode.js';
import { HttpError, RequestError } from '../errors.js';
import type { ServerStream } from '../stream/server-stream.js';
import { RequestBody } from './request-body.js';
import { isPayload, Response } from './response.js';
import type { AnyParams, HttpRequest } from './types.js';

const EVENT_STREAM: OutgoingHeaders = { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' };
const utf8 = new TextDecoder('utf-8', { fatal: true });
const wholeSchema = z.strictObject({ limit: limit(0).optional() });
const pushSchema = z.strictObject({ method: z.enum(['GET', 'HEAD']).default('GET') });
const pieceSchema = z.strictObject({ fin: z.boolean().default(false) });

/** The `req` of a handler. Whatever a request may never use is made on first use. */
export class Request implements HttpRequest {
  readonly method: string;
  readonly path: string;
  readonly qs: string;
  readonly headers: IncomingHeaders;
  params: AnyParams = NO_FIELDS;
  readonly #head: RequestHead;
  readonly #stream: ServerStream;
  readonly #process: Process;
  readonly #response: Response;
  #body: RequestBody | undefined = undefined;
  #query: URLSearchParams | undefined = undefined;
  /** Once a drain has begun: the milliseconds after which a handler that would not end by itself should. */
  #drainAfter: number | undefined = undefined;
  #onDrain: ((after: number) => void) | undefined = undefined;

  constructor(stream: ServerStream, head: RequestHead, process: Process) {
    this.method = head.method;
    this.path = head.path;
    this.qs = head.qs;
    this.headers = head.headers;
    this.#head = head;
    this.#stream = stream;
    this.#process = process;
    this.#response = new Response(stream, process);
  }

  get version(): HttpVersion {
    return this.#head.version;
  }

  get protocol(): string | undefined {
    return this.#head.protocol;
  }

  get host(): string {
    return splitAuthority(this.#head.authority).host;
  }

  get port(): number {
    return splitAuthority(this.#head.authority).port ?? (this.tls ? 443 : 80);
  }

  get query(): URLSearchParams {
    // The constructor strips one leading `?`, which must not be the query's own.
    this.#query ??= new URLSearchParams(`?${this.qs}`);
    return this.#query;
  }

  get peer(): Address {
    return this.#stream.peer;
  }

  get scheme(): 'http' | 'https' {
    return this.tls ? 'https' : 'http';
  }

  get tls(): TlsInfo | undefined {
    return this.#stream.host.socket.tls;
  }

  get proxy(): ProxyHeader | undefined {
    return this.#stream.host.socket.proxy;
  }

  get connection(): Pid {
    return this.#stream.connection;
  }

  get hasBody(): boolean {
    return this.#head.bodyLength !== 0;
  }

  get bodyLength(): number | undefined {
    return this.#head.bodyLength;
  }

  get body(): RequestBody {
    this.#body ??= new RequestBody(this.#stream, this.#head, this.#process);
    return this.#body;
  }

  get trailers(): IncomingHeaders {
    return this.#body?.trailers ?? NO_FIELDS;
  }

  get response(): Response {
    return this.#response;
  }

  get replied(): boolean {
    return this.#response.state !== 'none';
  }

  readBody(): Promise<{ data: Buffer; more: boolean }> {
    return this.body.read();
  }

  bytes(options?: { limit?: number }): Promise<Buffer> {
    const given = options && parseOptions('Reading a body', wholeSchema, options).limit;
    return this.body.whole(given ?? this.#stream.host.settings.maxBufferedBodySize);
  }

  async text(options?: { limit?: number }): Promise<string> {
    const bytes = await this.bytes(options);
    try {
      return utf8.decode(bytes);
    } catch (cause) {
      throw new HttpError(400, 'The body is not UTF-8 text', { cause });
    }
  }

  reply(status: number, headersOrBody?: OutgoingHeaders | Payload, body?: Payload): void {
    if (!isPayload(headersOrBody)) this.#response.send(status, headersOrBody, body ?? '');
    else if (body === undefined) this.#response.send(status, undefined, headersOrBody);
    else throw new RequestError('INVALID_BODY', 'The headers come before the body: reply(status, headers, body)');
  }

  inform(status: number, headers: OutgoingHeaders = NO_FIELDS): void {
    this.#response.inform(status, headers);
  }

  push(target: string, headers: OutgoingHeaders = NO_FIELDS, options: { method?: 'GET' | 'HEAD' } = {}): void {
    this.#response.push(parseOptions('push', pushSchema, options).method, target, headers);
  }

  streamReply(status: number, headers: OutgoingHeaders = NO_FIELDS): void {
    this.#response.begin(status, headers);
  }

  streamBody(data: Payload, options?: { fin?: boolean }): Promise<void> {
    return this.#response.write(
      data,
      options !== undefined && parseOptions('Streaming a body', pieceSchema, options).fin,
    );
  }

  streamEvents(events: ServerSentEvent | readonly ServerSentEvent[], options?: { fin?: boolean }): Promise<void> {
    const text = [events].flat().map(encodeEvent).join('');
    if (!this.replied) this.streamReply(200, EVENT_STREAM);
    return this.streamBody(text, options);
  }

  streamTrailers(trailers: OutgoingHeaders): void {
    this.#response.endWithTrailers(trailers);
  }

  /** For the kinds of handler that would not end by themselves. Calls back at once if a drain has begun. */
  whenDraining(callback: (after: number) => void): void {
    this.#onDrain = callback;
    if (this.#drainAfter !== undefined) callback(this.#drainAfter);
  }

  onDrain(after: number): void {
    this.#drainAfter = after;
    this.#onDrain?.(after);
  }
}
