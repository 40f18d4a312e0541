import { Fault } from '../http/fault.js';
import type { HttpVersion } from '../http/request-head.js';

/**
 * RFC 9112 §4, with any whitespace between the parts, and the protocol's name in any case. The reason phrase is
 * ignored, so it may be missing or hold anything.
 */
const STATUS_LINE = /^[ \t]*HTTP\/([0-9](?:\.[0-9])?)[ \t]+([1-9][0-9]{2})(?![0-9])/i;

const FIRST_BYTES = new Set(Buffer.from('Hh \t\n'));

/** Whether a status line, or an empty line before one, can begin with this byte. */
export function mayBeginStatusLine(byte: number): boolean {
  return FIRST_BYTES.has(byte);
}

/** Takes a line with its line end. Throws a `Fault`. */
export function parseStatusLine(line: string, isLenient: boolean): { version: HttpVersion; status: number } {
  const [, written, status] = STATUS_LINE.exec(line) ?? [];
  const endsOnce = line.indexOf('\r') === line.length - 2;
  if (status === undefined || !(endsOnce || isLenient)) throw new Fault('MALFORMED_START_LINE');
  // A gateway may copy `HTTP/2` from the response that it translates.
  const version = Number(written);
  if (version > 2) throw new Fault('UNSUPPORTED_VERSION');
  return { version: version > 1 ? 'HTTP/1.1' : 'HTTP/1.0', status: Number(status) };
}
