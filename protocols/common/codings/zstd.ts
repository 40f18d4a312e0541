// The end of each frame is found here. Node 24 reports no error for a frame that is cut short, and drops a frame that
// arrives in the same chunk as the one before it.
import { ByteSource } from './byte-source.js';
import { CorruptContent, cutShort } from './errors.js';
import { nodeZstd } from './node-zstd.js';
import { runZlib } from './run-zlib.js';

const MAGIC = 0xfd2fb528;
/** The magic number of a skippable frame, without its last four bits, which may be anything. */
const SKIPPABLE = 0x184d2a5;
/** RFC 9659 §3 limits the window to 8 MiB. Without a limit, a few bytes could make a decoder allocate 128 MiB. */
const MAX_WINDOW_LOG = 23;
const BLOCK_HEADER_SIZE = 3;
const RUN_LENGTH_BLOCK = 1;

export function startsZstd(start: Buffer): boolean {
  return start.length >= 4 && (start.readUInt32LE() === MAGIC || start.readUInt32LE() >>> 4 === SKIPPABLE);
}

/** Decodes one frame (RFC 8878 §3.1). */
export async function* zstdFrame(source: ByteSource): AsyncGenerator<Buffer> {
  const start = await source.peek(5);
  const zstd = nodeZstd();
  if (zstd === undefined || !startsZstd(start)) throw new CorruptContent('The body is not in zstd');
  if (start.readUInt32LE() !== MAGIC) return await source.skip((await source.takeExactly(8)).readUInt32LE(4));
  const decoder = zstd.createZstdDecompress({ params: { [zstd.constants.ZSTD_d_windowLogMax]: MAX_WINDOW_LOG } });
  yield* runZlib(decoder, new ByteSource(bytesOfFrame(source, start[4] ?? 0)));
}

/** Yields a frame as it is, following its block headers to its end. */
async function* bytesOfFrame(source: ByteSource, descriptor: number): AsyncGenerator<Buffer> {
  const checksumSize = descriptor & 4 ? 4 : 0;
  /** The distance from the start of the chunk to the next block header or, after the last, to the frame's end. */
  let next = headerSize(descriptor);
  let isLast = false;
  while (!isLast || next > 0) {
    // A block header that is split between chunks is joined first.
    const data: Buffer | undefined = !isLast && next === 0 ? await withWholeHeader(source) : await source.read();
    if (data === undefined) throw cutShort();
    while (!isLast && next + BLOCK_HEADER_SIZE <= data.length) {
      const header: number = data.readUIntLE(next, BLOCK_HEADER_SIZE);
      isLast = (header & 1) === 1;
      next += BLOCK_HEADER_SIZE + (((header >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : header >> 3);
      if (isLast) next += checksumSize;
    }
    const size = Math.min(next, data.length);
    source.unread(data.subarray(size));
    next -= size;
    yield data.subarray(0, size);
  }
}

async function withWholeHeader(source: ByteSource): Promise<Buffer | undefined> {
  const data = await source.read();
  if (data === undefined || data.length >= BLOCK_HEADER_SIZE) return data;
  source.unread(data);
  return source.takeExactly(BLOCK_HEADER_SIZE);
}

/** RFC 8878 §3.1.1.1. */
function headerSize(descriptor: number): number {
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const dictionaryId = [0, 1, 2, 4][descriptor & 3] as number;
  const contentSize = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6] as number;
  return 5 + (isSingleSegment ? 0 : 1) + dictionaryId + contentSize;
}
