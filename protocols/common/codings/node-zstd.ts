import type { Gzip } from 'node:zlib';
import { builtins } from '../../../runtime/internal.js';

interface ZstdOptions {
  readonly params: Readonly<Record<number, number>>;
}

/** The part of `node:zlib` that came with Node 22.15. The types of Node 20 do not describe it. */
export interface Zstd {
  createZstdCompress(options: ZstdOptions): Gzip;
  createZstdDecompress(options: ZstdOptions): Gzip;
  zstdCompressSync(data: string | Uint8Array, options: ZstdOptions): Buffer;
  readonly constants: Readonly<
    Record<'ZSTD_c_compressionLevel' | 'ZSTD_c_windowLog' | 'ZSTD_d_windowLogMax' | 'ZSTD_e_flush', number>
  >;
}

/** Undefined if this version of Node has no Zstandard. */
export function nodeZstd(): Zstd | undefined {
  const { zlib } = builtins;
  return 'createZstdDecompress' in zlib ? (zlib as unknown as Zstd) : undefined;
}
