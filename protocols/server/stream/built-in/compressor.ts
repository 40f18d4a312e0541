import { brotliCompressSync, constants, createBrotliCompress, createGzip, type Gzip, gzipSync } from 'node:zlib';
import type { Payload } from '../../../wire/http/fields.js';

export type Coding = 'br' | 'gzip';

interface Levels {
  readonly gzipLevel: number;
  readonly brotliQuality: number;
}

/** Uses a 256 KiB window. Brotli's default is 4 MiB, which an event stream would hold for as long as it is open. */
function brotliOptions({ brotliQuality }: Levels) {
  return { params: { [constants.BROTLI_PARAM_QUALITY]: brotliQuality, [constants.BROTLI_PARAM_LGWIN]: 18 } };
}

export function compressNow(coding: Coding, levels: Levels, body: Payload): Buffer {
  return coding === 'br'
    ? brotliCompressSync(body, brotliOptions(levels))
    : gzipSync(body, { level: levels.gzipLevel });
}

/** Compresses one body on Node's thread pool, a batch at a time. */
export class Compressor {
  readonly #zlib: Gzip;
  readonly #flush: number;
  readonly #output: Buffer[] = [];
  #done: ((result: Buffer | Error) => void) | undefined = undefined;

  constructor(coding: Coding, levels: Levels) {
    this.#zlib =
      coding === 'br' ? createBrotliCompress(brotliOptions(levels)) : createGzip({ level: levels.gzipLevel });
    this.#flush = coding === 'br' ? constants.BROTLI_OPERATION_FLUSH : constants.Z_SYNC_FLUSH;
    this.#zlib.on('data', (data) => this.#output.push(data));
    this.#zlib.on('end', () => this.#finish()).on('error', (error) => this.#finish(error));
  }

  run(pieces: readonly Payload[], mode: 'hold' | 'flush' | 'end', done: (result: Buffer | Error) => void): void {
    const zlib = this.#zlib;
    const data =
      pieces.length === 1 ? (pieces[0] as Payload) : Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
    this.#done = done;
    if (mode === 'end') {
      zlib.end(data);
    } else if (mode === 'hold') {
      zlib.write(data, () => this.#finish());
    } else {
      zlib.write(data);
      zlib.flush(this.#flush, () => this.#finish());
    }
  }

  close(): void {
    this.#done = undefined;
    this.#zlib.destroy();
  }

  #finish(error?: Error): void {
    const done = this.#done;
    this.#done = undefined;
    // Output that has been made but not yet emitted comes out as `data` on a read.
    while (error === undefined && this.#zlib.readableLength > 0) this.#zlib.read();
    done?.(error ?? Buffer.concat(this.#output.splice(0)));
  }
}
