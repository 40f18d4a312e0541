import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';

const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br'] as const;
export type ContentCoding = (typeof CODINGS)[number];

/**
 * The default limit on the compression ratio. Logs and JSON seldom reach 100:1; a decompression bomb reaches 1000:1.
 */
export const DEFAULT_RATIO = 200;
/** The ratio is not checked until the decompressed body exceeds this size, because a small body does no harm. */
const MIN_CHECKED_SIZE = 1024 * 1024;

export function isCoding(name: string | undefined): name is ContentCoding {
  return CODINGS.includes(name as ContentCoding);
}

/** `first` is the body's first chunk. It is inspected because some programs send `deflate` without the zlib header. */
export function inflaterFor(coding: ContentCoding, first: Buffer): Transform {
  if (coding === 'br') return createBrotliDecompress();
  if (coding !== 'deflate') return createGunzip();
  return ((first[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw();
}

export function exceedsRatio(received: number, produced: number, maxRatio: number): boolean {
  return produced > MIN_CHECKED_SIZE && produced > received * maxRatio;
}
