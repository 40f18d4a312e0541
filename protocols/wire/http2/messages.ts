import { Fault } from '../http/fault.js';
import { type IncomingHeaders, parseLength } from '../http/fields.js';
import type { FieldLimits } from '../http/limits.js';
import {
  expectsToContinue,
  isAuthority,
  isTarget,
  pathOf,
  queryOf,
  type RequestHead,
  withoutFragment,
} from '../http/request-head.js';
import type { ReceivedFields } from './received-fields.js';
import { Violation } from './violation.js';

/** Builds request heads from decoded fields (RFC 9113 §8.3.1, §8.5 and RFC 8441 §4). */
export class RequestReader {
  readonly #limits: FieldLimits;
  readonly #allowsProtocol: boolean;
  /** The last authority that passed validation. Most requests on a connection repeat it, and so skip the check. */
  #checkedAuthority: string | undefined = undefined;

  constructor(limits: FieldLimits, allowsProtocol: boolean) {
    this.#limits = limits;
    this.#allowsProtocol = allowsProtocol;
  }

  /** Throws a `Violation` for a malformed request, and a `Fault` for one that HTTP/1.1 would answer with an error. */
  read(fields: ReceivedFields, hasEnded: boolean): RequestHead {
    if (fields.error !== undefined) throw fields.error;
    const { method, path = '', protocol, headers } = fields;
    const target = withoutFragment(path);
    if (method === undefined || !this.#hasRightPseudoFields(fields)) throw new Violation('BAD_PSEUDO_FIELD');
    const bodyLength = bodyLengthOf(headers, hasEnded);
    const authority = this.#authorityOf(fields);
    if (path === '') throw new Fault('UNSUPPORTED_METHOD');
    if (target.length > this.#limits.maxRequestLineLength) throw new Fault('START_LINE_TOO_LONG');
    const isRooted = target[0] === '/' || (target === '*' && method === 'OPTIONS');
    if (!isRooted || !isTarget(target)) throw new Fault('MALFORMED_TARGET');
    // Fill in `host`, so that a handler can read it whatever the HTTP version.
    headers.host ??= authority;
    return {
      method,
      version: 'HTTP/2',
      authority,
      path: pathOf(target),
      qs: queryOf(target),
      headers,
      bodyLength,
      expectsContinue: expectsToContinue(headers) && bodyLength !== 0,
      protocol,
    };
  }

  #hasRightPseudoFields({ method, scheme, authority, path, protocol, status }: ReceivedFields): boolean {
    if (status !== undefined) return false;
    if (method === 'CONNECT' && protocol === undefined) {
      return authority !== undefined && scheme === undefined && path === undefined;
    }
    if (protocol !== undefined && (method !== 'CONNECT' || !this.#allowsProtocol)) return false;
    return scheme !== undefined && path !== undefined && path !== '';
  }

  #authorityOf({ headers: { host }, authority = host }: ReceivedFields): string {
    // If `host` and `:authority` differed, a proxy could check one of them while we serve the other.
    if (host !== undefined && host.toLowerCase() !== authority?.toLowerCase()) throw new Violation('HOST_MISMATCH');
    if (authority === undefined) throw new Fault('BAD_HOST');
    if (authority !== this.#checkedAuthority && (authority === '' || !isAuthority(authority))) {
      throw new Fault('BAD_HOST');
    }
    this.#checkedAuthority = authority;
    return authority;
  }
}

/** RFC 9113 §8.3.2 and §8.6. Throws a `Violation`. */
export function statusOf(fields: ReceivedFields): number {
  fields.expectValid();
  const { status = '' } = fields;
  if (fields.pseudoCount !== 1 || !/^[1-9][0-9]{2}$/.test(status) || status === '101') {
    throw new Violation('BAD_PSEUDO_FIELD');
  }
  return Number(status);
}

/** Undefined if the length is known only once the body has ended. Throws a `Violation`. */
export function bodyLengthOf(headers: IncomingHeaders, hasEnded: boolean): number | undefined {
  const declared = headers['content-length'];
  if (declared === undefined) return hasEnded ? 0 : undefined;
  const length = parseLength(declared);
  if (length === undefined || (hasEnded && length > 0)) throw new Violation('BAD_CONTENT_LENGTH');
  return length;
}
