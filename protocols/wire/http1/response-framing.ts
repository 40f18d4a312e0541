import { Fault } from '../http/fault.js';
import { listMembers, parseLength } from '../http/fields.js';
import type { HttpVersion } from '../http/request-head.js';
import type { Framing } from './framing.js';

export interface ResponseFraming {
  readonly framing: Framing;
  /** Whether a proxy on the way may see the body end elsewhere. If so, the connection is not used again. */
  readonly isDoubtful: boolean;
}

/**
 * Returns how the body of a response ends (RFC 9112 §6.3), or throws a `Fault`. A `content-length` that chunks override
 * is removed from `headers`.
 */
export function responseFraming(
  version: HttpVersion,
  headers: Record<string, string>,
  isLenient: boolean,
): ResponseFraming {
  const encoding = headers['transfer-encoding'];
  const length = headers['content-length'];
  if (encoding !== undefined && isChunked(encoding, isLenient)) {
    if (length !== undefined && !isLenient) throw new Fault('AMBIGUOUS_FRAMING');
    if (length !== undefined) delete headers['content-length'];
    return { framing: 'chunked', isDoubtful: length !== undefined || version === 'HTTP/1.0' };
  }
  const framing = length === undefined ? 'close' : parseLength(length);
  if (framing === undefined) throw new Fault('BAD_CONTENT_LENGTH');
  return { framing, isDoubtful: encoding !== undefined };
}

/**
 * `identity` is no coding, and a repeated `chunked` comes from two layers of a server that each announce it. Any other
 * coding is refused, because the body would be handed over still encoded.
 */
function isChunked(encoding: string, isLenient: boolean): boolean {
  if (encoding === 'chunked') return true;
  const codings = listMembers(encoding);
  if (codings.some((coding) => coding !== 'chunked' && coding !== 'identity')) throw new Fault('UNKNOWN_CODING');
  if (!codings.includes('chunked')) return false;
  // Given `chunked, identity`, curl reads chunks and Node reads to the end of the connection.
  if (codings.at(-1) !== 'chunked' && !isLenient) throw new Fault('AMBIGUOUS_FRAMING');
  return true;
}
