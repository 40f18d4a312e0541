import { z } from 'zod';
import { OptionsError, type Pid } from '../../../runtime/index.js';
import { type OutputOf, ownedBy, type Process, parseOptions, type StandardSchema } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import { checkProtocol } from '../../../transports/listener/protocol.js';
import type { ProxyHeader } from '../../../transports/proxy/header.js';
import type { TlsInfo } from '../../../transports/tls/options.js';
import type { CookieOptions } from '../../wire/headers/cookie.js';
import { isParsedHeader, type ParsedHeaders, parseField } from '../../wire/headers/parsed.js';
import {
  type IncomingHeaders,
  isPayload,
  NO_FIELDS,
  normalizeHeaders,
  type OutgoingHeaders,
  type Payload,
} from '../../wire/http/fields.js';
import { type HttpVersion, type RequestHead, splitAuthority } from '../../wire/http/request-head.js';
import { encodeUri } from '../../wire/http/text.js';
import { encodeEvent, type ServerSentEvent } from '../../wire/sse/encode.js';
import { type StreamOptions, streamOptionsSchema } from '../stream/commands.js';
import { HttpError, RequestError } from '../stream/errors.js';
import { acceptedOffers, type Dimension } from '../stream/negotiation.js';
import type { ServerStream } from '../stream/server-stream.js';
import { wholeSettings } from './body/options.js';
import { formOf, jsonOf, partsOf, textOf } from './body/reading.js';
import { RequestBody } from './body/request-body.js';
import type { Part, PartsOptions, ReadOptions, TextOptions, WholeOptions } from './body/types.js';
import { queryPairs, urlencodedPairs } from './body/urlencoded.js';
import { cookieList, cookiesByName } from './cookies.js';
import type { RequestKey } from './keys.js';
import { matchCookies, matchQuery } from './matching.js';
import type { Middleware } from './middleware.js';
import { checkForData } from './mistakes.js';
import { PendingReplies, type PendingReply } from './pending-replies.js';
import { replyFile } from './response/reply-file.js';
import { checkPayload, Response } from './response/response.js';
import type { FileOptions, PushOptions } from './response/types.js';
import type { AnyParams, Handler, HttpRequest } from './types.js';
import { expectUpgrade } from './upgrade.js';
import { buildUri, type UriParts } from './uri.js';

const EVENT_STREAM: OutgoingHeaders = { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' };
const JSON_TYPE: OutgoingHeaders = { 'content-type': 'application/json' };
const REDIRECTS = [301, 302, 303, 307, 308];
const switchSchema = z.lazy(() =>
  z.strictObject({
    headers: z.custom<OutgoingHeaders>().optional(),
    options: z.unknown().optional(),
  }),
);
const pushSchema = z.lazy(() =>
  z.strictObject({
    method: z.enum(['GET', 'HEAD']).default('GET'),
    scheme: z.enum(['http', 'https']).optional(),
    host: z.string().optional(),
    port: z.int().min(1).max(65_535).optional(),
  }),
);
const pieceSchema = z.lazy(() => z.strictObject({ fin: z.boolean().default(false) }));

/** What a request keeps of the route that the router chose. */
export interface MatchedRoute {
  readonly pattern: string;
  readonly handler: Handler;
  readonly middlewares: readonly Middleware[];
}

/**
 * The `req` that a handler receives. It delegates to `Response`, `RequestBody` and other helpers. Anything that a
 * request may not need is created on first use.
 */
export class ServerRequest implements HttpRequest {
  readonly method: string;
  readonly path: string;
  readonly qs: string;
  readonly headers: IncomingHeaders;
  params: AnyParams = NO_FIELDS;
  /** Called when a handler begins that mostly waits, and may do so for hours. */
  onLongLived: (() => void) | undefined = undefined;
  /** Set by a step that wants the rest of the chain to run inside it. */
  wrapper: ((rest: () => unknown) => unknown) | undefined = undefined;
  readonly #head: RequestHead;
  readonly #stream: ServerStream;
  readonly #process: Process;
  readonly #response: Response;
  #pending: PendingReplies | undefined = undefined;
  /** The file that has been given as the reply. */
  #file: PendingReply | undefined = undefined;
  #body: RequestBody | undefined = undefined;
  #query: URLSearchParams | undefined = undefined;
  #cookies: Record<string, string> | undefined = undefined;
  #values: Map<RequestKey<unknown>, unknown> | undefined = undefined;
  #route: MatchedRoute | undefined = undefined;
  /** Set once a drain has begun: the number of milliseconds after which a long-running handler should end. */
  #drainAfter: number | undefined = undefined;
  #onDrain: ((after: number) => void)[] | undefined = undefined;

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
    return splitAuthority(this.#head.authority).port ?? (this.scheme === 'https' ? 443 : 80);
  }

  get query(): URLSearchParams {
    // The constructor strips one leading `?`, which must not be the query's own.
    this.#query ??= new URLSearchParams(`?${this.qs}`);
    return this.#query;
  }

  get peer(): Address {
    return this.#stream.peer;
  }

  get local(): Address {
    return this.#stream.host.socket.local;
  }

  get cookies(): Record<string, string> {
    this.#cookies ??= cookiesByName(this.headers);
    return this.#cookies;
  }

  get route(): string | undefined {
    return this.#route?.pattern;
  }

  get routeMiddlewares(): readonly Middleware[] {
    return this.#route?.middlewares ?? [];
  }

  get scheme(): 'http' | 'https' {
    return this.#stream.origin.scheme;
  }

  get client(): Address {
    return this.#stream.origin.client;
  }

  get id(): string | undefined {
    return this.#stream.requestId;
  }

  get stream(): ServerStream {
    return this.#stream;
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
    return this.#response.state !== 'none' || this.#file?.isOwed === true;
  }

  get pending(): PendingReplies {
    this.#pending ??= new PendingReplies();
    return this.#pending;
  }

  /** Whether a response has begun, or an asynchronous reply has been started since `mark`. */
  isAnswered(mark = 0): boolean {
    return this.#response.state !== 'none' || this.#pending?.hasSince(mark) === true;
  }

  /** The replies begun since `mark` that have yet to be sent, if there are any. */
  unsentReplies(mark = 0): Promise<void> | undefined {
    return this.#pending?.hasSince(mark) ? this.#pending.allSince(mark, () => this.isAnswered(mark)) : undefined;
  }

  get respHeaders(): OutgoingHeaders {
    return this.#response.presets.mergedWith();
  }

  get respStatus(): number | undefined {
    return this.#response.status;
  }

  get respBody(): Payload | undefined {
    return this.#response.presets.body;
  }

  /** Records the route that the router chose, and returns its handler. */
  enter(route: MatchedRoute, params?: Record<string, unknown>): Handler {
    this.#route = route;
    this.#stream.route = route.pattern;
    if (params !== undefined) this.params = params as AnyParams;
    return route.handler;
  }

  header<Fallback = undefined>(name: string, fallback?: Fallback): string | Fallback {
    return this.headers[name.toLowerCase()] ?? (fallback as Fallback);
  }

  parseHeader<Name extends keyof ParsedHeaders>(name: Name, fallback?: unknown): ParsedHeaders[Name] {
    if (!isParsedHeader(name)) throw new OptionsError(`parseHeader does not know "${name}"; req.header gives its text`);
    if (this.headers[name] === undefined && fallback !== undefined) return fallback as ParsedHeaders[Name];
    const text = this.headers[name] ?? (name === 'content-length' ? '0' : name === 'cookie' ? '' : undefined);
    const value = parseField(name, text);
    if (value === undefined && text !== undefined) throw new HttpError(400, `The header "${name}" is malformed`);
    return value as ParsedHeaders[Name];
  }

  negotiate<T extends string>(header: Dimension, offers: readonly T[]): T | undefined {
    return acceptedOffers(this.headers, header, offers)[0];
  }

  parseQs(): [name: string, value: string | true][] {
    return queryPairs(this.qs);
  }

  matchQs<S extends StandardSchema>(schema: S): OutputOf<S> {
    return matchQuery(urlencodedPairs(this.qs), schema) as OutputOf<S>;
  }

  matchCookies<S extends StandardSchema>(schema: S): OutputOf<S> {
    return matchCookies(cookieList(this.headers), schema) as OutputOf<S>;
  }

  uri(overrides: UriParts = {}): string {
    const { scheme, path, qs } = this;
    // A client of HTTP/1.0 may name no host.
    const { address: host, port } = this.host === '' ? this.local : { address: this.host, port: this.port };
    return buildUri({ scheme, host, port, path, qs }, overrides);
  }

  set<T>(key: RequestKey<T>, value: T): void {
    this.#values ??= new Map();
    this.#values.set(key, value);
  }

  get<T>(key: RequestKey<T>): T {
    if (!this.has(key) && key.initial !== undefined) this.set(key, key.initial());
    if (this.has(key)) return this.#values?.get(key) as T;
    throw new RequestError('NO_VALUE', `${this.#stream} has no "${key.name}"; has the middleware that sets it run?`);
  }

  has(key: RequestKey<unknown>): boolean {
    return this.#values?.has(key) === true;
  }

  readBody(options?: ReadOptions): Promise<{ data: Buffer; more: boolean }> {
    return this.body.read(options);
  }

  async bytes(options?: WholeOptions): Promise<Buffer> {
    return this.body.whole(wholeSettings(options));
  }

  text(options?: TextOptions): Promise<string> {
    return textOf(this, options);
  }

  json(first?: StandardSchema | WholeOptions, options?: WholeOptions): Promise<never> {
    return jsonOf(this, first, options) as Promise<never>;
  }

  form(first?: StandardSchema | TextOptions, options?: TextOptions): Promise<never> {
    return formOf(this, first, options) as Promise<never>;
  }

  parts(options?: PartsOptions): AsyncIterable<Part> {
    return partsOf(this, options);
  }

  setRespHeader(name: string, value: string | number | readonly string[]): void {
    this.setRespHeaders({ [name]: value });
  }

  setRespHeaders(headers: OutgoingHeaders): void {
    this.#response.editPresets().set(headers);
  }

  deleteRespHeader(name: string): void {
    this.#response.editPresets().delete(name.toLowerCase());
  }

  respHeader(name: string): string | readonly string[] | undefined {
    return this.#response.presets.get(name.toLowerCase());
  }

  setRespCookie(name: string, value: string, options: CookieOptions = {}): void {
    this.#response.editPresets().setCookie(name, value, options);
  }

  deleteRespCookie(name: string, options?: CookieOptions): void {
    this.setRespCookie(name, '', { ...options, maxAge: 0, expires: undefined });
  }

  setRespBody(body: Payload): void {
    checkPayload(body);
    this.#response.editPresets().body = body;
  }

  reply(status: number, headersOrBody?: OutgoingHeaders | Payload, body?: Payload): void {
    if (
      body === undefined &&
      typeof headersOrBody === 'object' &&
      !isPayload(headersOrBody) &&
      this.respBody === undefined
    )
      checkForData(this, status, headersOrBody);
    if (!isPayload(headersOrBody)) this.#writer.send(status, headersOrBody, body ?? undefined);
    else if (body === undefined) this.#writer.send(status, undefined, headersOrBody);
    else throw new RequestError('INVALID_BODY', 'The headers come before the body: reply(status, headers, body)');
  }

  replyJson(status: number, value: unknown, headers?: OutgoingHeaders): void {
    const text = JSON.stringify(value);
    if (text === undefined) throw new RequestError('INVALID_BODY', `JSON cannot hold a value that is ${typeof value}`);
    this.#writer.send(status, headers ? { ...JSON_TYPE, ...normalizeHeaders(headers) } : JSON_TYPE, text);
  }

  replyFile(path: string | URL, options?: FileOptions): Promise<void> {
    if (!this.#writer.mayBegin()) return this.#process.lateWait();
    this.#file = this.pending.add(() => replyFile(this, this.#response, this.#process, path, options));
    return this.#file;
  }

  redirect(location: string | URL, status = 302): void {
    if (!REDIRECTS.includes(status) || !(typeof location === 'string' || location instanceof URL)) {
      throw new OptionsError(`redirect takes a location, and then perhaps one of ${REDIRECTS.join(', ')}`);
    }
    this.reply(status, { location: encodeUri(String(location)) });
  }

  switchProtocol(name: string, protocol: unknown, extras = {}): void {
    const { headers, options } = parseOptions('switchProtocol', switchSchema, extras);
    const checked = checkProtocol('switchProtocol', protocol);
    expectUpgrade(this, name);
    this.#writer.switchProtocol({ ...headers, upgrade: name }, checked, options);
  }

  inform(status: number, headers: OutgoingHeaders = NO_FIELDS): void {
    this.#response.inform(status, headers);
  }

  push(target: string, headers: OutgoingHeaders = NO_FIELDS, options: PushOptions = {}): void {
    this.#response.push(target, headers, parseOptions('push', pushSchema, options));
  }

  streamReply(status: number, headers: OutgoingHeaders = NO_FIELDS): void {
    this.#writer.begin(status, headers);
  }

  streamBody(data: Payload, options?: { fin?: boolean }): Promise<void> {
    return this.#writer.write(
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
    this.#writer.endWithTrailers(trailers);
  }

  cast(message: unknown): void {
    if (this.#process.alive) this.#stream.post({ type: 'message', message });
  }

  setOptions(given: StreamOptions): void {
    const options = parseOptions('setOptions', streamOptionsSchema, given);
    if (this.#process.alive) this.#stream.post({ type: 'setOptions', options });
  }

  whenDraining(callback: (after: number) => void): void {
    this.#onDrain ??= [];
    this.#onDrain.push(callback);
    if (this.#drainAfter !== undefined) callback(this.#drainAfter);
  }

  /**
   * Called in the connection's turn. The callbacks run as the request's code, so their errors crash only the request.
   */
  onDrain(after: number): void {
    this.#drainAfter = after;
    ownedBy(this.#process, async (process) => {
      try {
        await Promise.all(this.#onDrain?.map((callback) => process.alive && callback(after)) ?? []);
      } catch (error) {
        process.crash(error);
      }
    });
  }

  /** The response to write to. Throws if a file is already being sent as the reply. */
  get #writer(): Response {
    if (this.#file?.isOwed !== true || !this.#process.alive) return this.#response;
    throw new RequestError('ALREADY_REPLIED', `${this.#stream} is being sent a file; a request gets one response`);
  }
}

/** The only place where a `req` that comes from user code is narrowed back to a `ServerRequest`. */
export function asServerRequest<Params>(req: HttpRequest<Params>): HttpRequest<Params> & ServerRequest {
  if (req instanceof ServerRequest) return req;
  throw new OptionsError('This takes the req that the server gave you, and not a copy of it');
}
