import { Fault } from '../http/fault.js';
import { declaredLength, type IncomingHeaders, type OutgoingHeaders, type Payload, sizeOf } from '../http/fields.js';
import { checkRequestLine, declaresLength, type HttpVersion } from '../http/request-head.js';
import { isBodiless } from '../http/status.js';
import { WireError } from '../wire-error.js';
import type { FieldReader } from './field-reader.js';
import { declaredFraming, type Framing, isPersistent } from './framing.js';
import { Machine } from './machine.js';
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
  readonly version: HttpVersion;
  readonly headers: IncomingHeaders;
  readonly setCookie: readonly string[];
  /** Undefined if the length is known only once the body has ended. */
  readonly bodyLength: number | undefined;
}

/** RFC 9112 §4. The space before an empty reason phrase is often left out. */
const STATUS_LINE = /^HTTP\/([0-9])\.([0-9]) ([1-9][0-9]{2})(?: [\t -~\x80-\xff]*)?\r\n$/;

/** The client side of an HTTP/1 connection: it writes requests and reads responses. */
export class ClientMachine extends Machine<ResponseEvent> {
  #method = '';
  #status = 0;
  #version: HttpVersion = 'HTTP/1.1';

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

  protected mayBeginWith(byte: number): boolean {
    if (this.local === 'idle') throw new Fault('UNSOLICITED');
    return byte === 0x48;
  }

  protected onStartLine(line: string): void {
    const [, major, minor, status] = STATUS_LINE.exec(line) ?? [];
    if (status === undefined) throw new Fault('MALFORMED_START_LINE');
    if (major !== '1') throw new Fault('UNSUPPORTED_VERSION');
    this.#version = minor === '0' ? 'HTTP/1.0' : 'HTTP/1.1';
    this.#status = Number(status);
  }

  protected onHeaders({ fields: headers, setCookie = [] }: FieldReader): ResponseEvent {
    const status = this.#status;
    const version = this.#version;
    if (status < 200 && status !== 101) return { type: 'inform', status, version, headers, setCookie, bodyLength: 0 };

    // RFC 9112 §6.3: the bytes after a 101 or a successful CONNECT are not HTTP, so they stay in `input`.
    const leavesHttp = status === 101 || (this.#method === 'CONNECT' && status < 300);
    const framing = leavesHttp || isBodiless(this.#method, status) ? 0 : (declaredFraming(version, headers) ?? 'close');
    this.keepAlive &&= !leavesHttp && isPersistent(version, headers.connection);
    this.expectBody(framing);
    const bodyLength = typeof framing === 'number' ? framing : undefined;
    return { type: 'response', status, version, headers, setCookie, bodyLength };
  }

  #sendHead({ method, target, headers, version = 'HTTP/1.1' }: OutgoingRequest, framing: Framing | undefined): void {
    this.expectLocal('idle');
    checkRequestLine(method, target);
    const keepAlive = this.keepAlive && isPersistent('HTTP/1.1', headers.connection?.toString());
    let own = framingLine(framing);
    if (headers.upgrade !== undefined) own += 'connection: upgrade\r\n';
    else if (!keepAlive) own += 'connection: close\r\n';
    else if (version === 'HTTP/1.0') own += 'connection: keep-alive\r\n';
    this.writer.head(`${method} ${target} ${version}\r\n`, headers, own, framing);
    this.keepAlive = keepAlive;
    this.#method = method;
    this.local = 'body';
  }
}
