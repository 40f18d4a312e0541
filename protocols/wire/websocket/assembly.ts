import { isUtf8 } from 'node:buffer';
import { ProtocolViolation } from './close.js';

/** A payload that arrives in pieces. Its memory follows what has arrived, not what was announced or how it was cut. */
export class Assembly {
  size = 0;
  #bytes = Buffer.alloc(0);
  /** How much is known to be whole characters. */
  #checked = 0;

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.size);
  }

  /** `expected` is the size at the end of this frame, if that ends the payload. */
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

  /** Throws as soon as no continuation could make it UTF-8 (RFC 6455 §8.1). */
  checkText(): void {
    const bytes = this.#bytes;
    let whole = this.size;
    for (let back = 1; back <= 3 && this.size - back >= this.#checked; back++) {
      const byte = bytes[this.size - back] as number;
      if (byte >= 0xc0 && sequenceLength(byte) > back) whole = this.size - back;
      if (byte >= 0xc0 || byte < 0x80) break;
    }
    const isSound = isUtf8(bytes.subarray(this.#checked, whole)) && canComplete(bytes.subarray(whole, this.size));
    if (!isSound) throw new ProtocolViolation('NOT_UTF8');
    this.#checked = whole;
  }
}

function sequenceLength(lead: number): number {
  return lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
}

/** A second byte is allowed at one end of its range or the other, and later ones at both. */
function canComplete(start: Buffer): boolean {
  if (start.length === 0) return true;
  const missing = sequenceLength(start[0] as number) - start.length;
  return [0x80, 0xbf].some((filler) => isUtf8(Buffer.concat([start, Buffer.alloc(missing, filler)])));
}

export function decodeUtf8(bytes: Buffer, from: number, to: number): string {
  const text = bytes.toString('utf8', from, to);
  // Decoding leaves U+FFFD for whatever is wrong, so only then is a second look needed.
  if (text.includes('\ufffd') && !isUtf8(bytes.subarray(from, to))) throw new ProtocolViolation('NOT_UTF8');
  return text;
}
