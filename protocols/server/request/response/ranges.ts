import { randomUUID } from 'node:crypto';
import { type ByteRange, type RangeRequest, resolveRanges } from '../../../wire/headers/range.js';
import { type OutgoingHeaders, type Payload, sizeOf } from '../../../wire/http/fields.js';
import { HttpError } from '../../stream/errors.js';
import type { Response } from './response.js';

/** Bytes of a known length, of which any part can be read. */
export interface Content {
  readonly size: number;
  read(span: ByteRange): Iterable<Payload> | AsyncIterable<Payload>;
}

/** One range of a partial response. */
export interface RangePart {
  /** The value of its `content-range`. */
  readonly range: string;
  readonly size: number;
  readonly body: Iterable<Payload> | AsyncIterable<Payload>;
}

/** A request for more separate ranges gets the whole content, as each costs a read and a head. */
const MAX_RANGES = 100;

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
  const spans = range?.unit === 'bytes' && size > 0 ? resolveRanges(range.ranges, size) : undefined;
  if (spans === undefined || spans.length > MAX_RANGES) {
    return send(response, status, { ...headers, 'content-length': size }, content.read({ from: 0, to: size - 1 }));
  }
  if (spans.length === 0) throw unsatisfiable('bytes', size);
  const portions = spans.map((span) => ({
    range: `bytes ${span.from}-${span.to}/${size}`,
    size: span.to - span.from + 1,
    body: content.read(span),
  }));
  return replyWithRangeParts(response, headers, portions);
}

/** Sends a 206: one portion as it is, and several as `multipart/byteranges` (RFC 9110 §15.3.7). */
export function replyWithRangeParts(
  response: Response,
  headers: OutgoingHeaders,
  portions: readonly RangePart[],
): Promise<void> {
  const [only] = portions;
  if (only !== undefined && portions.length === 1) {
    return send(response, 206, { ...headers, 'content-range': only.range, 'content-length': only.size }, only.body);
  }
  const boundary = randomUUID();
  const type = headers['content-type'] ?? response.presets.get('content-type') ?? 'application/octet-stream';
  const headOf = ({ range }: RangePart) => `--${boundary}\r\ncontent-type: ${type}\r\ncontent-range: ${range}\r\n\r\n`;
  const closing = `--${boundary}--\r\n`;
  async function* pieces(): AsyncGenerator<Payload> {
    for (const portion of portions) {
      yield headOf(portion);
      yield* portion.body;
      yield '\r\n';
    }
    yield closing;
  }
  const length = portions.reduce((sum, portion) => sum + sizeOf(headOf(portion)) + portion.size + 2, closing.length);
  const own = { 'content-type': `multipart/byteranges; boundary=${boundary}`, 'content-length': length };
  return send(response, 206, { ...headers, ...own }, pieces());
}

async function send(
  response: Response,
  status: number,
  headers: OutgoingHeaders & { 'content-length': number },
  body: RangePart['body'],
): Promise<void> {
  let left = headers['content-length'];
  if (response.isHead || left === 0) return response.send(status, headers, '');
  for await (const piece of body) {
    left -= sizeOf(piece);
    if (left === 0 && response.state === 'none') return response.send(status, headers, piece);
    if (response.state === 'none') response.begin(status, headers);
    await response.write(piece, left === 0);
  }
}
