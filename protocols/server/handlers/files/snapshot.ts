import type { Stats } from 'node:fs';
import type { ByteRange } from '../../../wire/headers/range.js';
import type { EntityTag } from '../../../wire/headers/validators.js';
import { entityTagOf, openToRead, PIECE } from '../../request/response/open-file.js';
import type { Content } from '../../request/response/ranges.js';
import type { Root } from './root.js';

/** The largest file that is read whole. A slow client of a larger file holds about this much in any case. */
export const MAX_FILE_SIZE = 256 * 1024;

export function isSmallFile(stats: Stats): boolean {
  return stats.isFile() && stats.size <= MAX_FILE_SIZE;
}

/** A small file as it was at one time. Many requests share it, so each of them is given copies of its bytes. */
export class Snapshot {
  readonly stats: Stats;
  readonly etag: EntityTag;
  /** The time just before the file was opened. */
  readonly takenAt: number;
  readonly #bytes: Buffer;

  constructor(stats: Stats, bytes: Buffer, takenAt: number) {
    this.stats = stats;
    this.etag = entityTagOf(stats);
    this.takenAt = takenAt;
    this.#bytes = bytes;
  }

  /** Undefined unless `located` is a small file that `root` holds, and all of it could be read. */
  static async take(root: Root, located: string): Promise<Snapshot | undefined> {
    const takenAt = Date.now();
    const handle = await openToRead(located);
    try {
      const [stats, isHeld] = await Promise.all([handle.stat(), root.holds(handle, located)]);
      if (!isHeld || !isSmallFile(stats)) return undefined;
      // A slice of Node's pool would keep the whole pool alive, and could be reached through any other slice.
      const bytes = Buffer.allocUnsafeSlow(stats.size);
      const { bytesRead } = await handle.read(bytes, 0, bytes.length, 0);
      return bytesRead === bytes.length ? new Snapshot(stats, bytes, takenAt) : undefined;
    } finally {
      await handle.close();
    }
  }

  content(): Content {
    return { size: this.#bytes.length, read: (range) => this.#read(range) };
  }

  #read(range: ByteRange): Iterable<Buffer> {
    return range.to - range.from < PIECE ? [this.#copy(range.from, range.to + 1)] : this.#pieces(range);
  }

  *#pieces({ from, to }: ByteRange): Generator<Buffer> {
    for (let at = from; at <= to; at += PIECE) yield this.#copy(at, Math.min(at + PIECE, to + 1));
  }

  #copy(start: number, end: number): Buffer {
    const piece = Buffer.allocUnsafe(end - start);
    this.#bytes.copy(piece, 0, start, end);
    return piece;
  }
}
