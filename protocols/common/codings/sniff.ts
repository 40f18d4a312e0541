import { isUtf8 } from 'node:buffer';
import type { Zlib } from 'node:zlib';
import { builtins } from '../../../runtime/internal.js';
import { startsGzip } from './deflate.js';
import type { ContentCoding } from './names.js';
import { startsZstd } from './zstd.js';

/** A trial decodes at most this much input, and stops at this much output. */
const TRIAL_SIZE = 16 * 1024;
/** Compressed data this long is all but never printable text. */
const MIN_TEXT_SIZE = 48;

/** Whether a body that begins with `start` is really in `coding`. It is undefined if more bytes are needed to tell. */
export function isInCoding(coding: ContentCoding, start: Buffer, isWhole: boolean): boolean | undefined {
  if (startsGzip(start) || startsZstd(start)) return true;
  if (start.length < 4 && !isWhole) return undefined;
  if (coding === 'gzip' || coding === 'zstd') return false;
  // Brotli and raw deflate have no signature, so they are decoded on trial.
  const sample = start.subarray(0, TRIAL_SIZE);
  const isComplete = isWhole && sample.length === start.length;
  if (!isComplete && sample.length >= MIN_TEXT_SIZE && isText(sample)) return false;
  const verdicts =
    coding === 'br'
      ? [
          trial(
            builtins.zlib.brotliDecompressSync,
            sample,
            isComplete ? undefined : builtins.zlib.constants.BROTLI_OPERATION_FLUSH,
          ),
        ]
      : [
          trial(builtins.zlib.inflateSync, sample, builtins.zlib.constants.Z_SYNC_FLUSH),
          trial(builtins.zlib.inflateRawSync, sample, isComplete ? undefined : builtins.zlib.constants.Z_SYNC_FLUSH),
        ];
  if (verdicts.every((verdict) => verdict === false)) return false;
  if (isWhole || sample.length === TRIAL_SIZE) return true;
  return verdicts.includes(true) && !isText(sample) ? true : undefined;
}

/** Whether `sample` decodes. It is undefined if there is no fault in it, but no output yet either. */
function trial(
  decode: (data: Buffer, options: object) => unknown,
  sample: Buffer,
  finishFlush: number | undefined,
): boolean | undefined {
  try {
    const options = { finishFlush, maxOutputLength: TRIAL_SIZE, info: true };
    const { buffer, engine } = decode(sample, options) as { buffer: Buffer; engine: Zlib };
    // Plain bytes can spell a tiny stream by chance, and then most of them are left over.
    if (engine.bytesWritten < sample.length) return engine.bytesWritten > sample.length / 2 && !isText(sample);
    return buffer.length > 0 || undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
  }
}

/** Whether `sample` is printable UTF-8. It may end within a character. */
export function isText(sample: Buffer): boolean {
  if (sample.some((byte) => byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d)) return false;
  return [0, 1, 2, 3].some((cut) => isUtf8(sample.subarray(0, Math.max(sample.length - cut, 4))));
}
