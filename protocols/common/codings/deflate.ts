// The wrappers of gzip and zlib are read here, and only the deflate data inside goes to Node. Node's own readers report
// a missing trailer and missing data by the same error, and its gunzip drops good output when other bytes follow it.
import { builtins } from '../../../runtime/internal.js';
import { adler32 } from './adler32.js';
import type { ByteSource } from './byte-source.js';
import { CorruptContent, cutShort } from './errors.js';
import { runZlib } from './run-zlib.js';

const FLAG = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };
const DEFLATE_METHOD = 8;
const PRESET_DICTIONARY = 0x20;
/** The longest file name or comment in a gzip header. */
const MAX_HEADER_TEXT = 64 * 1024;

export function startsGzip(start: Buffer): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

/** RFC 1950 §2.2. */
function startsZlib([method = 0, flags = 0]: Buffer): boolean {
  return (method & 0x8f) === DEFLATE_METHOD && (method * 256 + flags) % 31 === 0 && !(flags & PRESET_DICTIONARY);
}

/** Decodes one member of a gzip file (RFC 1952 §2.3). */
export async function* gzipMember(source: ByteSource, isStrict: boolean): AsyncGenerator<Buffer> {
  await skipGzipHeader(source);
  let checksum = 0;
  let size = 0;
  for await (const data of runZlib(builtins.zlib.createInflateRaw(), source)) {
    checksum = builtins.zlib.crc32(data, checksum);
    size += data.length;
    yield data;
  }
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(checksum);
  trailer.writeUInt32LE(size >>> 0, 4);
  await checkTrailer(source, trailer, isStrict);
}

/** Decodes the coding `deflate`. It should have zlib's wrapper, but some programs send none, and some send gzip's. */
export async function* deflateStream(source: ByteSource, isStrict: boolean): AsyncGenerator<Buffer> {
  if (!startsZlib(await source.peek(2))) return yield* runZlib(builtins.zlib.createInflateRaw(), source);
  await source.skip(2);
  let checksum = 1;
  for await (const data of runZlib(builtins.zlib.createInflateRaw(), source)) {
    checksum = adler32(data, checksum);
    yield data;
  }
  const trailer = Buffer.alloc(4);
  trailer.writeUInt32BE(checksum);
  await checkTrailer(source, trailer, isStrict);
}

async function skipGzipHeader(source: ByteSource): Promise<void> {
  if (!startsGzip(await source.peek(2))) throw new CorruptContent('The body is not in gzip');
  const [, , method, flags = 0] = await source.takeExactly(10);
  if (method !== DEFLATE_METHOD || flags & FLAG.reserved) throw new CorruptContent('The gzip header is malformed');
  if (flags & FLAG.extra) await source.skip((await source.takeExactly(2)).readUInt16LE());
  for (const text of [FLAG.name, FLAG.comment]) {
    if (!(flags & text)) continue;
    if ((await source.skipWhile((byte) => byte !== 0, MAX_HEADER_TEXT)) > MAX_HEADER_TEXT)
      throw new CorruptContent('The gzip header is too long');
    await source.skip(1);
  }
  if (flags & FLAG.headerCrc) await source.skip(2);
}

/** Deflate data marks its own end, so it is whole without a trailer. As much of the trailer as is there must match. */
async function checkTrailer(source: ByteSource, expected: Buffer, isStrict: boolean): Promise<void> {
  const found = await source.take(expected.length);
  if (!found.equals(expected.subarray(0, found.length)))
    throw new CorruptContent('The decompressed data does not match its checksum');
  if (isStrict && found.length > 0 && found.length < expected.length) throw cutShort();
}
