const ADLER_MODULUS = 65521;
/** The most bytes that can be summed before the sums outgrow a small integer. */
const ADLER_RUN = 2048;

/** Continues an Adler-32 (RFC 1950 §8.2), which starts at 1. */
export function adler32(data: Buffer, checksum: number): number {
  let low = checksum & 0xffff;
  let high = checksum >>> 16;
  for (let at = 0; at < data.length; ) {
    for (const end = Math.min(at + ADLER_RUN, data.length); at < end; at++) {
      low += data[at] as number;
      high += low;
    }
    low %= ADLER_MODULUS;
    high %= ADLER_MODULUS;
  }
  return high * 0x10000 + low;
}
