import { builtins } from '../../../../runtime/internal.js';
import { type ByteRange, type RangeRequest, resolveRanges } from '../../../wire/headers/range.js';
import { type OutgoingHeaders, type Payload, sizeOf } from '../../../wire/http/fields.js';
import { HttpError } from '../../stream/errors.js';
import type { Response } from './response.js';

/** Bytes of a known length, of which any part can be read. */
export interface Content {
  readonly size: number;
  read(byteRange: ByteRange): Iterable<Payload> | AsyncIterable<Payload>;
}

/** One range of a partial response. */
export interface RangePart {
  /** The value of its `content-range`. */
  readonly range: string;
  readonly size: number;
  readonly body: Iterable<Payload> | AsyncIterable<Payload>;
}

/** A request for more ranges than this gets the whole content, since each range costs a read and a part header. */
const MAX_RANGES = 100;

/** The outcome of a reply that had nothing to wait for. */
export const SENT = Promise.resolve();

export function contentOf(payload: Payload): Content {
  const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
  return { size: bytes.length, read: ({ from, to }) => [bytes.subarray(from, to + 1)] };
}

export function unsatisfiable(unit: string, total: number | undefined): HttpError {
  const headers = { 'content-range': total === undefined ? undefined : `${unit} */${total}` };
  return new HttpError(416, 'The range lies outside the content', { headers });
}

/** Answers with the bytes of `content` that `range` asks for, or with all of them. */
export function replyWithContent(
  response: Response,
  status: number,
  headers: OutgoingHeaders,
  content: Content,
  range?: RangeRequest,
): Promise<void> {
  const { size } = content;
  const byteRanges = range?.unit === 'bytes' && size > 0 ? resolveRanges(range.ranges, size) : undefined;
  if (byteRanges === undefined || byteRanges.length > MAX_RANGES) {
    const whole = Object.assign({}, headers, { 'content-length': size });
    return send(response, status, whole, content.read({ from: 0, to: size - 1 }));
  }
  if (byteRanges.length === 0) throw unsatisfiable('bytes', size);
  const parts = byteRanges.map((byteRange) => ({
    range: `bytes ${byteRange.from}-${byteRange.to}/${size}`,
    size: byteRange.to - byteRange.from + 1,
    body: content.read(byteRange),
  }));
  return replyWithRangeParts(response, headers, parts);
}

/** Sends a 206: a single part as the body itself, or several as `multipart/byteranges` (RFC 9110 §15.3.7). */
export function replyWithRangeParts(
  response: Response,
  headers: OutgoingHeaders,
  parts: readonly RangePart[],
): Promise<void> {
  const [only] = parts;
  if (only !== undefined && parts.length === 1) {
    return send(response, 206, { ...headers, 'content-range': only.range, 'content-length': only.size }, only.body);
  }
  const boundary = builtins.crypto.randomUUID();
  const type = headers['content-type'] ?? response.presets.get('content-type') ?? 'application/octet-stream';
  const headOf = ({ range }: RangePart) => `--${boundary}\r\ncontent-type: ${type}\r\ncontent-range: ${range}\r\n\r\n`;
  const closing = `--${boundary}--\r\n`;
  async function* pieces(): AsyncGenerator<Payload> {
    for (const part of parts) {
      yield headOf(part);
      yield* part.body;
      yield '\r\n';
    }
    yield closing;
  }
  const length = parts.reduce((sum, part) => sum + sizeOf(headOf(part)) + part.size + 2, closing.length);
  const own = { 'content-type': `multipart/byteranges; boundary=${boundary}`, 'content-length': length };
  return send(response, 206, { ...headers, ...own }, pieces());
}

type SizedHeaders = OutgoingHeaders & { 'content-length': number };

/** Sends a body that is already in memory at once, and streams any other. */
function send(response: Response, status: number, headers: SizedHeaders, body: RangePart['body']): Promise<void> {
  const length = headers['content-length'];
  if (response.isHead || length === 0) response.send(status, headers, '');
  else if (Array.isArray(body) && body.length === 1 && sizeOf(body[0]) === length)
    response.send(status, headers, body[0]);
  else return stream(response, status, headers, body);
  return SENT;
}

async function stream(
  response: Response,
  status: number,
  headers: SizedHeaders,
  body: RangePart['body'],
): Promise<void> {
  let left = headers['content-length'];
  for await (const piece of body) {
    left -= sizeOf(piece);
    if (left === 0 && response.state === 'none') return response.send(status, headers, piece);
    if (response.state === 'none') response.begin(status, headers);
    await response.write(piece, left === 0);
  }
}
