import { Fault } from '../http/fault.js';
import {
  declaredLength,
  type IncomingHeaders,
  isToken,
  type OutgoingHeaders,
  type Payload,
  sizeOf,
  TOKEN_CHARACTER,
} from '../http/fields.js';
import {
  expectsToContinue,
  type HttpVersion,
  isAuthority,
  pathOf,
  queryOf,
  type RequestHead,
  withoutFragment,
} from '../http/request-head.js';
import { checkFinalStatus, checkInterimStatus, isBodiless, reasonPhrase } from '../http/status.js';
import type { FieldReader } from './field-reader.js';
import { declaredFraming, type Framing, isPersistent } from './framing.js';
import { Machine } from './machine.js';
import { framingLine } from './writer.js';

/** A request with a `bodyLength` of 0 is complete, and no `end` follows it. */
export interface RequestEvent extends RequestHead {
  readonly type: 'request';
}

/** RFC 9112 §3, with exactly one space between the parts. A target is visible ASCII. */
const REQUEST_LINE = new RegExp(String.raw`^${TOKEN_CHARACTER}+ [!-~]+ HTTP/[0-9]\.[0-9]\r\n$`);
const ABSOLUTE_TARGET = /^https?:\/\/([^/?]*)(.*)$/i;
/** From the space before the version to the end of the line. */
const VERSION_LENGTH = ' HTTP/1.1\r\n'.length;

/** The first line from a client that starts HTTP/2 with prior knowledge (RFC 9113 §3.4). */
export const HTTP2_LINE = 'PRI * HTTP/2.0\r\n';

const BEGINS_METHOD = Array.from({ length: 256 }, (_, byte) => isToken(String.fromCharCode(byte)));
const STATUS_LINES = Array.from({ length: 600 }, (_, status) => `HTTP/1.1 ${status} ${reasonPhrase(status)}\r\n`);

/** The last host that passed validation. Most requests repeat it, and so skip the check. */
let checkedHost = '';

/** The server side of an HTTP/1 connection: it reads requests and writes responses. */
export class ServerMachine extends Machine<RequestEvent> {
  /** The method and target of the current request. They are empty until its request line has been read. */
  method = '';
  target = '';
  /** Whether the client is holding its body back for a `100 Continue` that has not been sent. */
  owesContinue = false;
  /** Whether the client has said that it will send no request after this one. */
  peerWillClose = false;
  #version: HttpVersion = 'HTTP/1.1';

  /** Sends an informational response. An HTTP/1.0 client gets none (RFC 9110 §15.2). */
  sendInform(status: number, headers: OutgoingHeaders): void {
    checkInterimStatus(status);
    this.expectLocal('idle');
    if (this.#version === 'HTTP/1.1') this.writer.head(STATUS_LINES[status] as string, headers, '', undefined);
    if (status === 100) this.owesContinue = false;
  }

  /**
   * Sends a whole response. `content-length` is the size of `body`, except that a 304, or a response to HEAD with an
   * empty `body`, keeps the length given in `headers`.
   */
  sendResponse(status: number, headers: OutgoingHeaders, body: Payload, date?: string): void {
    const size = sizeOf(body);
    const describes = status === 304 || (this.method === 'HEAD' && size === 0);
    this.#sendHead(status, headers, describes ? declaredLength(headers) : size, date);
    if (this.local === 'done') return;
    this.writer.data(body, true, size);
    this.local = 'done';
  }

  /** Begins a response whose body follows. If the response cannot have a body, `local` becomes `done`. */
  sendHeaders(status: number, headers: OutgoingHeaders, date?: string): void {
    const unknown = this.#version === 'HTTP/1.1' ? 'chunked' : 'close';
    const fallback = isBodiless(this.method, status) ? undefined : unknown;
    this.#sendHead(status, headers, declaredLength(headers) ?? fallback, date);
  }

  /** Answers with a 101. What follows is no longer HTTP/1, and is left in `input`. */
  switchProtocols(headers: OutgoingHeaders): void {
    this.expectLocal('idle');
    this.writer.head(STATUS_LINES[101] as string, headers, 'connection: upgrade\r\n', undefined);
    this.keepAlive = false;
    this.local = 'done';
  }

  /** Sets the function that gives each header's name the case in which it is sent. */
  transformHeaderNames(transform: ((name: string) => string) | undefined): void {
    this.writer.transformName = transform;
  }

  override nextExchange(): void {
    super.nextExchange();
    this.method = '';
    this.target = '';
  }

  protected mayBeginWith(byte: number): boolean {
    return BEGINS_METHOD[byte] === true;
  }

  protected onStartLine(line: string): void {
    if (!REQUEST_LINE.test(line)) throw new Fault('MALFORMED_START_LINE');
    const space = line.indexOf(' ');
    this.method = line.slice(0, space);
    this.target = withoutFragment(line.slice(space + 1, -VERSION_LENGTH));
    if (line[line.length - 5] !== '1') throw new Fault(line === HTTP2_LINE ? 'HTTP2_PREFACE' : 'UNSUPPORTED_VERSION');
    // RFC 9110 §2.5: a later minor version is served as the latest that we know.
    this.#version = line[line.length - 3] === '0' ? 'HTTP/1.0' : 'HTTP/1.1';
  }

  protected onHeaders({ fields: headers }: FieldReader): RequestEvent {
    const { method } = this;
    const version = this.#version;
    const framing = declaredFraming(version, headers) ?? 0;
    let authority = this.#hostOf(headers);
    let { target } = this;
    if (method === 'CONNECT') throw new Fault('UNSUPPORTED_METHOD');
    if (target[0] !== '/' && !(target === '*' && method === 'OPTIONS')) [authority, target] = splitAbsolute(target);

    const expectsContinue = version === 'HTTP/1.1' && expectsToContinue(headers) && framing !== 0;
    this.owesContinue = expectsContinue;
    this.peerWillClose = !isPersistent(version, headers.connection);
    this.keepAlive &&= !this.peerWillClose;
    this.expectBody(framing);
    return {
      type: 'request',
      method,
      version,
      authority,
      path: pathOf(target),
      qs: queryOf(target),
      headers,
      bodyLength: typeof framing === 'number' ? framing : undefined,
      expectsContinue,
    };
  }

  /** RFC 9112 §3.2. Repeated `host` headers have been joined with a comma, so they fail the authority check. */
  #hostOf({ host }: IncomingHeaders): string {
    if (host === checkedHost) return host;
    if (host === undefined && this.#version === 'HTTP/1.0') return '';
    if (host === undefined || !isAuthority(host)) throw new Fault('BAD_HOST');
    checkedHost = host;
    return host;
  }

  #sendHead(status: number, headers: OutgoingHeaders, framing: Framing | undefined, date: string | undefined): void {
    checkFinalStatus(status);
    this.expectLocal('idle');
    const bodiless = isBodiless(this.method, status);
    // A client that was never told to continue may or may not send its body, so what follows cannot be parsed.
    const keepAlive =
      this.keepAlive &&
      framing !== 'close' &&
      !(this.owesContinue && this.remote === 'body') &&
      (headers.connection === undefined || isPersistent('HTTP/1.1', String(headers.connection)));

    let own = status === 204 ? '' : framingLine(framing);
    if (date !== undefined && headers.date === undefined) own += `date: ${date}\r\n`;
    const persistence = !keepAlive ? 'close' : this.#version === 'HTTP/1.0' ? 'keep-alive' : '';
    // RFC 9110 §7.8: whoever sends `upgrade` also names it in `connection`.
    if (headers.upgrade !== undefined) own += `connection: upgrade${persistence && `, ${persistence}`}\r\n`;
    else if (persistence !== '') own += `connection: ${persistence}\r\n`;
    this.writer.head(STATUS_LINES[status] as string, headers, own, bodiless ? undefined : framing);
    this.keepAlive = keepAlive;
    this.local = bodiless ? 'done' : 'body';
  }
}

/** RFC 9112 §3.2.2: the authority of an absolute target overrides the host header. */
function splitAbsolute(target: string): [authority: string, rest: string] {
  const [, authority = '', rest = ''] = ABSOLUTE_TARGET.exec(target) ?? [];
  if (authority === '' || authority[0] === ':' || !isAuthority(authority)) throw new Fault('MALFORMED_TARGET');
  return [authority, rest[0] === '/' ? rest : `/${rest}`];
}
