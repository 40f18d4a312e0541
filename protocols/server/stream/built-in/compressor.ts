import { brotliCompressSync, constants, createBrotliCompress, createGzip, type Gzip, gzipSync } from 'node:zlib';
import { zstd } from '../../../common/codings/node-zstd.js';
import type { Payload } from '../../../wire/http/fields.js';

export type Coding = 'br' | 'gzip' | 'zstd';

interface Levels {
  readonly gzipLevel: number;
  readonly brotliQuality: number;
  readonly zstdLevel: number;
}

/** A 256 KiB window. The defaults are 2 MiB and more, which an event stream would hold for as long as it is open. */
const WINDOW_LOG = 18;

interface Encoder {
  now(body: Payload, levels: Levels): Buffer;
  open(levels: Levels): Gzip;
  readonly flush: number;
}

function brotliOptions({ brotliQuality }: Levels) {
  return { params: { [constants.BROTLI_PARAM_QUALITY]: brotliQuality, [constants.BROTLI_PARAM_LGWIN]: WINDOW_LOG } };
}

function zstdEncoder(node: NonNullable<typeof zstd>): Encoder {
  const { ZSTD_c_compressionLevel: level, ZSTD_c_windowLog: window, ZSTD_e_flush: flush } = node.constants;
  const options = ({ zstdLevel }: Levels) => ({ params: { [level]: zstdLevel, [window]: WINDOW_LOG } });
  return {
    now: (body, levels) => node.zstdCompressSync(body, options(levels)),
    open: (levels) => node.createZstdCompress(options(levels)),
    flush,
  };
}

/** `compress` never chooses a coding that Node lacks. */
const ENCODERS = {
  br: {
    now: (body, levels) => brotliCompressSync(body, brotliOptions(levels)),
    open: (levels) => createBrotliCompress(brotliOptions(levels)),
    flush: constants.BROTLI_OPERATION_FLUSH,
  },
  gzip: {
    now: (body, { gzipLevel }) => gzipSync(body, { level: gzipLevel }),
    open: ({ gzipLevel }) => createGzip({ level: gzipLevel }),
    flush: constants.Z_SYNC_FLUSH,
  },
  zstd: zstd && zstdEncoder(zstd),
} as Record<Coding, Encoder>;

export function compressNow(coding: Coding, levels: Levels, body: Payload): Buffer {
  return ENCODERS[coding].now(body, levels);
}

/** Compresses one body on Node's thread pool, a batch at a time. */
export class Compressor {
  readonly #zlib: Gzip;
  readonly #flush: number;
  readonly #output: Buffer[] = [];
  #done: ((result: Buffer | Error) => void) | undefined = undefined;

  constructor(coding: Coding, levels: Levels) {
    this.#zlib = ENCODERS[coding].open(levels);
    this.#flush = ENCODERS[coding].flush;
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
