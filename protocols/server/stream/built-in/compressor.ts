import type { Gzip } from 'node:zlib';
import { builtins } from '../../../../runtime/internal.js';
import { nodeZstd, type Zstd } from '../../../common/codings/node-zstd.js';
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
  const { BROTLI_PARAM_QUALITY: quality, BROTLI_PARAM_LGWIN: window } = builtins.zlib.constants;
  return { params: { [quality]: brotliQuality, [window]: WINDOW_LOG } };
}

function zstdEncoder(node: Zstd): Encoder {
  const { ZSTD_c_compressionLevel: level, ZSTD_c_windowLog: window, ZSTD_e_flush: flush } = node.constants;
  const options = ({ zstdLevel }: Levels) => ({ params: { [level]: zstdLevel, [window]: WINDOW_LOG } });
  return {
    now: (body, levels) => node.zstdCompressSync(body, options(levels)),
    open: (levels) => node.createZstdCompress(options(levels)),
    flush,
  };
}

let encoders: Record<Coding, Encoder> | undefined;

/** `compress` never chooses a coding that Node lacks. */
function makeEncoders(): Record<Coding, Encoder> {
  const { zlib } = builtins;
  const zstd = nodeZstd();
  return {
    br: {
      now: (body, levels) => zlib.brotliCompressSync(body, brotliOptions(levels)),
      open: (levels) => zlib.createBrotliCompress(brotliOptions(levels)),
      flush: zlib.constants.BROTLI_OPERATION_FLUSH,
    },
    gzip: {
      now: (body, { gzipLevel }) => zlib.gzipSync(body, { level: gzipLevel }),
      open: ({ gzipLevel }) => zlib.createGzip({ level: gzipLevel }),
      flush: zlib.constants.Z_SYNC_FLUSH,
    },
    zstd: zstd && zstdEncoder(zstd),
  } as Record<Coding, Encoder>;
}

function encoderFor(coding: Coding): Encoder {
  encoders ??= makeEncoders();
  return encoders[coding];
}

export function compressNow(coding: Coding, levels: Levels, body: Payload): Buffer {
  return encoderFor(coding).now(body, levels);
}

/** Compresses one body on Node's thread pool, a batch at a time. */
export class Compressor {
  readonly #zlib: Gzip;
  readonly #flush: number;
  readonly #output: Buffer[] = [];
  #done: ((result: Buffer | Error) => void) | undefined = undefined;

  constructor(coding: Coding, levels: Levels) {
    this.#zlib = encoderFor(coding).open(levels);
    this.#flush = encoderFor(coding).flush;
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
