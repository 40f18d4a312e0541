import { Fault } from '../http/fault.js';
import { type IncomingHeaders, listMembers, parseLength } from '../http/fields.js';
import type { HttpVersion } from '../http/request-head.js';

/** How the end of a body is known: by its length, by its last chunk, or by the end of the connection. */
export type Framing = number | 'chunked' | 'close';

/**
 * Returns the framing that a request's headers declare, if any (RFC 9112 §6.3). Throws a `Fault` for anything that two parsers
 * might read differently, because request smuggling relies on such differences.
 */
export function declaredFraming(version: HttpVersion, headers: IncomingHeaders): Framing | undefined {
  const encoding = headers['transfer-encoding'];
  const length = headers['content-length'];
  if (encoding !== undefined) {
    if (length !== undefined || version === 'HTTP/1.0') throw new Fault('AMBIGUOUS_FRAMING');
    if (encoding.toLowerCase() === 'chunked') return 'chunked';
    const codings = listMembers(encoding);
    const endsInChunked = codings.length > 1 && codings.indexOf('chunked') === codings.length - 1;
    throw new Fault(endsInChunked ? 'UNKNOWN_CODING' : 'AMBIGUOUS_FRAMING');
  }
  if (length === undefined) return undefined;
  const parsed = parseLength(length);
  if (parsed === undefined) throw new Fault('BAD_CONTENT_LENGTH');
  return parsed;
}

/** Whether the sender of a message will keep the connection open after it (RFC 9112 §9.3). */
export function isPersistent(version: HttpVersion, connection: string | undefined): boolean {
  if (connection === undefined) return version === 'HTTP/1.1';
  if (connection === 'keep-alive' || connection === 'close') return connection === 'keep-alive';
  const options = listMembers(connection);
  return !options.includes('close') && (version === 'HTTP/1.1' || options.includes('keep-alive'));
}
