import { Fault } from '../http/fault.js';
import { declaredLength, type IncomingHeaders, type OutgoingHeaders, type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { checkRequestLine, declaresLength, type HttpVersion } from '../http/request-head.js';
import { mergeLengths } from '../http/response-fields.js';
import { isBodiless } from '../http/status.js';
import { WireError } from '../wire-error.js';
import type { FieldReader } from './field-reader.js';
import { type Framing, isPersistent } from './framing.js';
import { LENIENT_GRAMMAR, RESPONSE_GRAMMAR } from './grammar.js';
import type { Http1Limits } from './limits.js';
import { Machine } from './machine.js';
import { type ResponseFraming, responseFraming } from './response-framing.js';
import { mayBeginStatusLine, parseStatusLine } from './status-line.js';
import { framingLine } from './writer.js';

export interface OutgoingRequest {
  readonly method: string;
  readonly target: string;
  /** With lower-case names, `host` among them. */
  readonly headers: OutgoingHeaders;
  /** Default: HTTP/1.1. */
  readonly version?: HttpVersion;
}

/** Another head follows an `inform`. A `response` with a `bodyLength` of 0 is complete, and no `end` follows it. */
export interface ResponseEvent {
  readonly type: 'inform' | 'response';
  readonly status: number;
  readonly reason?: string;
  readonly version: HttpVersion;
  readonly headers: IncomingHeaders;
  readonly setCookie: readonly string[];
  /** Undefined if the length is known only once the body has ended. */
  readonly bodyLength: number | undefined;
}

export interface ClientMachineOptions extends Http1Limits {
  /** Whether to read responses that two parsers could read differently. Default: false. */
  readonly lenient?: boolean;
}

/** The client side of an HTTP/1 connection: it writes requests and reads responses. */
export class ClientMachine extends Machine<ResponseEvent> {
  readonly #isLenient: boolean;
  /** The methods of the requests that were sent behind the current one, oldest first. */
  readonly #pipelined: string[] = [];
  #method = '';
  #status = 0;
  #reason = '';
  #version: HttpVersion = 'HTTP/1.1';

  constructor(options: ClientMachineOptions, output: Output) {
    super(options, output, options.lenient ? LENIENT_GRAMMAR : RESPONSE_GRAMMAR);
    this.#isLenient = options.lenient === true;
  }

  set transformName(transformName: ((name: string) => string) | undefined) {
    this.writer.transformName = transformName;
  }

  /** Sends a whole request. */
  sendRequest(request: OutgoingRequest, body: Payload): void {
    const size = sizeOf(body);
    this.#sendHead(request, declaresLength(request.method, size) ? size : undefined);
    this.writer.data(body, true, size);
    this.local = 'done';
  }

  /** Begins a request whose body follows. */
  sendHeaders(request: OutgoingRequest): void {
    const length = declaredLength(request.headers);
    if (length === undefined && request.version === 'HTTP/1.0') {
      throw new WireError('INVALID_REQUEST', 'HTTP/1.0 has no chunks, so a streamed body needs a content-length');
    }
    this.#sendHead(request, length ?? 'chunked');
  }

  /** Sends a whole request behind the current one, without waiting for its response (RFC 9112 §9.3.2). */
  sendPipelined(request: OutgoingRequest, body: Payload): void {
    if (this.local !== 'done' || !this.keepAlive) {
      throw new WireError('OUT_OF_ORDER', 'The current request is unfinished, or is the last on this connection');
    }
    const size = sizeOf(body);
    this.#writeHead(request, declaresLength(request.method, size) ? size : undefined, true);
    this.writer.data(body, true, size);
    this.#pipelined.push(request.method);
  }

  /** If a request was pipelined, the next exchange is its own, and only its response is left to read. */
  override nextExchange(): void {
    super.nextExchange();
    const method = this.#pipelined.shift();
    if (method === undefined) return;
    this.#method = method;
    this.local = 'done';
  }

  protected mayBeginWith(byte: number): boolean {
    if (this.local === 'idle') throw new Fault('UNSOLICITED');
    return mayBeginStatusLine(byte);
  }

  protected onStartLine(line: string): void {
    const { version, status } = parseStatusLine(line, this.#isLenient);
    this.#version = version;
    this.#status = status;
    this.#reason = line.slice(line.indexOf(String(status)) + 3).replace(/^[ \t]|\r?\n$/g, '');
  }

  protected onHeaders({ fields: headers, setCookie = [] }: FieldReader): ResponseEvent {
    const status = this.#status;
    const version = this.#version;
    if (status < 200 && status !== 101) return { type: 'inform', status, version, headers, setCookie, bodyLength: 0 };

    // RFC 9112 §6.3: the bytes after a 101 or a successful CONNECT are not HTTP, so they stay in `input`.
    const leavesHttp = status === 101 || (this.#method === 'CONNECT' && status < 300);
    mergeLengths(headers, this.#isLenient);
    const { framing, isDoubtful } =
      leavesHttp || isBodiless(this.#method, status)
        ? this.#noBody(headers)
        : responseFraming(version, headers, this.#isLenient);
    this.keepAlive &&= !leavesHttp && !isDoubtful && isPersistent(version, headers.connection);
    this.expectBody(framing);
    const bodyLength = typeof framing === 'number' ? framing : undefined;
    return { type: 'response', status, reason: this.#reason, version, headers, setCookie, bodyLength };
  }

  /** A server that announces a body where none is allowed may send it too, in the place of a pipelined response. */
  #noBody(headers: IncomingHeaders): ResponseFraming {
    const announcesBody = headers['transfer-encoding'] !== undefined || (headers['content-length'] ?? '0') !== '0';
    return { framing: 0, isDoubtful: announcesBody && this.#pipelined.length > 0 };
  }

  #sendHead(request: OutgoingRequest, framing: Framing | undefined): void {
    this.expectLocal('idle');
    const keepAlive = this.keepAlive && isPersistent('HTTP/1.1', request.headers.connection?.toString());
    this.#writeHead(request, framing, keepAlive);
    this.keepAlive = keepAlive;
    this.#method = request.method;
    this.local = 'body';
  }

  #writeHead(request: OutgoingRequest, framing: Framing | undefined, keepAlive: boolean): void {
    const { method, target, headers, version = 'HTTP/1.1' } = request;
    checkRequestLine(method, target);
    let own = framingLine(framing);
    if (headers.upgrade !== undefined) own += 'connection: upgrade\r\n';
    else if (!keepAlive) own += 'connection: close\r\n';
    else if (version === 'HTTP/1.0') own += 'connection: keep-alive\r\n';
    this.writer.head(`${method} ${target} ${version}\r\n`, headers, own, framing);
  }
}
