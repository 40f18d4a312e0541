import { pipeline } from 'node:stream';
import { z } from 'zod';
import { ignore, limit, parseOptions } from '../../../runtime/internal.js';
import { type ContentCoding, DEFAULT_RATIO, exceedsRatio, inflaterFor, isCoding } from '../../common/inflation.js';
import { ClientError } from '../errors.js';
import type { ContentHandler } from './handler.js';

const schema = z.strictObject({ maxRatio: limit().default(DEFAULT_RATIO), maxSize: limit(0).default(Infinity) });

/**
 * Makes a content handler that asks for gzip, deflate or Brotli, and decodes it. A body fails with `TOO_LARGE` once it
 * has passed `maxSize` (default: none), or has passed 1 MiB and grown more than `maxRatio` (200) times.
 */
export function decompress(options: { maxRatio?: number; maxSize?: number } = {}): ContentHandler {
  const limits = parseOptions('decompress', schema, options);
  return {
    headers: { 'accept-encoding': 'br, gzip, deflate' },
    open({ status, headers }) {
      const coding = headers['content-encoding']?.toLowerCase();
      // A range of compressed bytes cannot be decoded on its own.
      if (!isCoding(coding) || status === 206) return undefined;
      for (const name of ['content-encoding', 'content-length']) delete headers[name];
      return (body) => inflate(body, coding, limits);
    },
  };
}

async function* inflate(
  body: AsyncIterable<Buffer>,
  coding: ContentCoding,
  { maxRatio, maxSize }: z.output<typeof schema>,
) {
  const pieces = body[Symbol.asyncIterator]();
  const first = await pieces.next();
  if (first.done) return;
  let received = 0;
  let produced = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for (let piece: IteratorResult<Buffer> = first; !piece.done; piece = await pieces.next()) {
      received += piece.value.length;
      yield piece.value;
    }
  }
  const zlib = inflaterFor(coding, first.value);
  pipeline(counted, zlib, ignore);
  for await (const data of zlib as AsyncIterable<Buffer>) {
    produced += data.length;
    if (produced > maxSize || exceedsRatio(received, produced, maxRatio)) {
      throw new ClientError(
        'TOO_LARGE',
        `The body grows too much when decompressed (${produced > maxSize ? 'maxSize' : 'maxRatio'})`,
      );
    }
    yield data;
  }
}
