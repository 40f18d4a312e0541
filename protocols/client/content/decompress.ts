import { z } from 'zod';
import { limit, parseOptions } from '../../../runtime/internal.js';
import { DEFAULT_RATIO, decodeContent } from '../../common/codings/decode.js';
import { CorruptContent, ExcessiveRatio } from '../../common/codings/errors.js';
import { type ContentCoding, decodableCodings, isSupported } from '../../common/codings/names.js';
import { ClientError } from '../errors.js';
import type { ContentHandler } from './handler.js';

const schema = z.strictObject({
  maxRatio: limit().default(DEFAULT_RATIO),
  maxSize: limit(0).default(Infinity),
  encodings: z.array(z.enum(['br', 'gzip', 'deflate', 'zstd'])).default(['br', 'gzip', 'deflate']),
});

/**
 * Makes a content handler that decodes gzip, deflate, Brotli and, where Node has it, zstd. It asks for `encodings`
 * (default: all but zstd). A body fails with `TOO_LARGE` once it has passed `maxSize` (default: none), or has passed
 * 1 MiB and grown more than `maxRatio` (200) times.
 */
export function decompress(
  options: { maxRatio?: number; maxSize?: number; encodings?: readonly ('br' | 'gzip' | 'deflate' | 'zstd')[] } = {},
): ContentHandler {
  const settings = parseOptions('decompress', schema, options);
  return {
    headers: { 'accept-encoding': settings.encodings.filter(isSupported).join(', ') || 'identity' },
    open({ status, headers }) {
      const codings = decodableCodings(headers['content-encoding']);
      // A range of compressed bytes cannot be decoded on its own.
      if (codings.length === 0 || status === 206) return undefined;
      for (const name of ['content-encoding', 'content-length']) delete headers[name];
      return (body) => decodeResponse(body, codings, settings);
    },
  };
}

/** Decodes a response's body, and reports its faults as `ClientError`s. */
export async function* decodeResponse(
  body: AsyncIterable<Buffer>,
  codings: readonly ContentCoding[],
  { maxRatio = DEFAULT_RATIO, maxSize = Infinity } = {},
): AsyncGenerator<Buffer> {
  let produced = 0;
  try {
    for await (const data of decodeContent(body, codings, { maxRatio, isStrict: false })) {
      produced += data.length;
      if (produced > maxSize) throw tooLarge('maxSize');
      yield data;
    }
  } catch (cause) {
    if (cause instanceof ExcessiveRatio) throw tooLarge('maxRatio');
    if (cause instanceof CorruptContent)
      throw new ClientError('BAD_CONTENT', cause.message, { processed: 'yes', cause });
    throw cause;
  }
}

function tooLarge(option: string): ClientError {
  return new ClientError('TOO_LARGE', `The body grows too much when decompressed (${option})`, { processed: 'yes' });
}
