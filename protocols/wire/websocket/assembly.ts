import { isUtf8 } from 'node:buffer';
import { ProtocolViolation } from './close.js';

/**
 * Collects a payload that arrives in pieces. Memory use depends on the bytes received, not on the declared length or
 * the number of pieces.
 */
export class Assembly {
  size = 0;
  #bytes = Buffer.alloc(0);
  /** The number of leading bytes already validated as complete UTF-8 characters. */
  #checked = 0;

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.size);
  }

  /** `expected` is the final size of the payload, which is known only during its last frame. */
  add(source: Buffer, from: number, to: number, expected = Infinity): void {
    const size = this.size + to - from;
    if (size > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.min(size * 4, expected));
      this.#bytes.copy(larger, 0, 0, this.size);
      this.#bytes = larger;
    }
    source.copy(this.#bytes, this.size, from, to);
    this.size = size;
  }

  /** Throws as soon as the bytes so far cannot be the start of valid UTF-8 (RFC 6455 §8.1). */
  checkText(): void {
    const bytes = this.#bytes;
    let whole = this.size;
    for (let back = 1; back <= 3 && this.size - back >= this.#checked; back++) {
      const byte = bytes[this.size - back] as number;
      if (byte >= 0xc0 && sequenceLength(byte) > back) whole = this.size - back;
      if (byte >= 0xc0 || byte < 0x80) break;
    }
    const isValid = isUtf8(bytes.subarray(this.#checked, whole)) && canComplete(bytes.subarray(whole, this.size));
    if (!isValid) throw new ProtocolViolation('NOT_UTF8');
    this.#checked = whole;
  }
}

function sequenceLength(lead: number): number {
  return lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
}

/**
 * Whether an incomplete UTF-8 sequence can still become valid. Padding with 0x80 and with 0xBF is enough to tell: every
 * valid range for a second byte includes one of the two, and later bytes allow both.
 */
function canComplete(start: Buffer): boolean {
  if (start.length === 0) return true;
  const missing = sequenceLength(start[0] as number) - start.length;
  return [0x80, 0xbf].some((filler) => isUtf8(Buffer.concat([start, Buffer.alloc(missing, filler)])));
}

export function decodeUtf8(bytes: Buffer, from: number, to: number): string {
  const text = bytes.toString('utf8', from, to);
  // Decoding replaces invalid bytes with U+FFFD, so validation is needed only if that character appears.
  if (text.includes('\ufffd') && !isUtf8(bytes.subarray(from, to))) throw new ProtocolViolation('NOT_UTF8');
  return text;
}
