import { builtins } from '../../../runtime/internal.js';
import { ByteSource } from './byte-source.js';
import { deflateStream, gzipMember, startsGzip } from './deflate.js';
import { CorruptContent, ExcessiveRatio } from './errors.js';
import type { ContentCoding } from './names.js';
import { runZlib } from './run-zlib.js';
import { startsZstd, zstdFrame } from './zstd.js';

/**
 * The default limit on the compression ratio. Logs and JSON seldom reach 100:1; a decompression bomb reaches 1000:1.
 */
export const DEFAULT_RATIO = 200;
/** The ratio is not checked until the decompressed body exceeds this size, because a small body does no harm. */
const MIN_CHECKED_SIZE = 1024 * 1024;
/** Each coding has a decoder and a window of its own. */
const MAX_CODINGS = 5;
/** The most bytes that are discarded after the compressed data. */
const MAX_TRAILING = 1024 * 1024;
/** Each further gzip member or zstd frame counts as this much output, because even an empty one needs a decoder. */
const MEMBER_COST = 1024;
const PADDING = [0x00, 0x09, 0x0a, 0x0d, 0x20];

export interface DecodeOptions {
  readonly maxRatio: number;
  /** Whether to refuse the signs of damage that browsers overlook: half a trailer, or more than padding at the end. */
  readonly isStrict: boolean;
}

/**
 * Undoes `codings`, last first, no faster than the result is read. It throws `CorruptContent`, `ExcessiveRatio`, or what
 * `body` throws. The output of every coding is compared with the size of `body`, so stacking does not multiply the limit.
 */
export async function* decodeContent(
  body: AsyncIterable<Buffer>,
  codings: readonly ContentCoding[],
  { maxRatio, isStrict }: DecodeOptions,
): AsyncGenerator<Buffer> {
  if (codings.length > MAX_CODINGS) throw new CorruptContent(`The body has over ${MAX_CODINGS} content codings`);
  let received = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const data of body) {
      received += data.length;
      yield data;
    }
  }
  let chunks = counted();
  for (const coding of codings.toReversed()) {
    let produced = 0;
    chunks = undo(coding, new ByteSource(chunks), isStrict, (size) => {
      produced += size;
      if (produced > MIN_CHECKED_SIZE && produced > received * maxRatio) throw new ExcessiveRatio();
    });
  }
  yield* chunks;
}

async function* undo(
  label: ContentCoding,
  source: ByteSource,
  isStrict: boolean,
  count: (size: number) => void,
): AsyncGenerator<Buffer> {
  try {
    if ((await source.peek(1)).length === 0) return;
    const coding = label === 'deflate' && startsGzip(await source.peek(2)) ? 'gzip' : label;
    let trailing = 0;
    for (;;) {
      for await (const data of member(coding, source, isStrict)) {
        count(data.length);
        yield data;
      }
      trailing += await source.skipWhile((byte) => PADDING.includes(byte), MAX_TRAILING - trailing);
      if (trailing > MAX_TRAILING || !(await hasAnotherMember(coding, source))) break;
      count(MEMBER_COST);
    }
    // The body is read to its end, since only then is it known not to have been cut.
    const garbage = await source.skipWhile(() => true, isStrict ? 0 : MAX_TRAILING - trailing);
    if ((isStrict && garbage > 0) || trailing + garbage > MAX_TRAILING)
      throw new CorruptContent('Too many other bytes follow the compressed data');
  } finally {
    await source.close();
  }
}

function member(coding: ContentCoding, source: ByteSource, isStrict: boolean): AsyncIterable<Buffer> {
  if (coding === 'gzip') return gzipMember(source, isStrict);
  if (coding === 'deflate') return deflateStream(source, isStrict);
  return coding === 'zstd' ? zstdFrame(source) : runZlib(builtins.zlib.createBrotliDecompress(), source);
}

async function hasAnotherMember(coding: ContentCoding, source: ByteSource): Promise<boolean> {
  if (coding === 'gzip') return startsGzip(await source.peek(2));
  return coding === 'zstd' && startsZstd(await source.peek(4));
}
