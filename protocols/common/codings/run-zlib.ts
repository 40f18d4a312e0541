import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { ignore } from '../../../runtime/internal.js';
import type { ByteSource } from './byte-source.js';
import { CorruptContent } from './errors.js';

/**
 * Decodes one compressed stream, no faster than the result is read. Whatever follows that stream stays in `source`.
 * Only one chunk is in `zlib` at a time, so the bytes that it did not consume are always the end of the last chunk.
 */
export async function* runZlib(zlib: Transform & Zlib, source: ByteSource): AsyncGenerator<Buffer> {
  let wake: () => void = ignore;
  let failure: Error | undefined;
  let isBusy = false;
  let isEnded = false;
  let written = 0;
  let last: Buffer | undefined;
  const onWritten = () => {
    isBusy = false;
    wake();
  };
  zlib.on('readable', () => wake());
  zlib.on('end', () => {
    isEnded = true;
    wake();
  });
  zlib.on('error', (error) => {
    failure = error;
    wake();
  });
  try {
    for (;;) {
      const cause = failure ?? zlib.errored;
      if (cause) throw new CorruptContent(`The compressed data is corrupt: ${cause.message}`, { cause });
      const data: Buffer | null = zlib.read();
      if (data !== null) {
        yield data;
      } else if (isBusy && !isEnded) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      } else if (isEnded || zlib.bytesWritten < written) {
        if (last !== undefined) source.unread(last.subarray(last.length - (written - zlib.bytesWritten)));
        return;
      } else {
        last = await source.read();
        written += last?.length ?? 0;
        isBusy = true;
        if (last === undefined) zlib.end();
        else zlib.write(last, onWritten);
      }
    }
  } finally {
    zlib.destroy();
  }
}
