import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';

const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br'] as const;
export type ContentCoding = (typeof CODINGS)[number];

/** Logs and JSON seldom shrink a hundredfold, while a body made to exhaust its reader shrinks a thousandfold. */
export const DEFAULT_RATIO = 200;
/** A body that is still this small does no harm, however well it was compressed. */
const HARMLESS = 1024 * 1024;

export function isCoding(name: string | undefined): name is ContentCoding {
  return CODINGS.includes(name as ContentCoding);
}

/** `first` is how the body begins, since some programs send `deflate` without its zlib header. */
export function inflaterFor(coding: ContentCoding, first: Buffer): Transform {
  if (coding === 'br') return createBrotliDecompress();
  if (coding !== 'deflate') return createGunzip();
  return ((first[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw();
}

export function isTooInflated(received: number, produced: number, maxRatio: number): boolean {
  return produced > HARMLESS && produced > received * maxRatio;
}
