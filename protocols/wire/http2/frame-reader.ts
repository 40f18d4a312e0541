import { ERROR_CODES, type ErrorCode, Flag, HEADER_LENGTH, PREFACE } from './frames.js';
import { Violation } from './violation.js';

const NO_BYTES = Buffer.alloc(0);

/**
 * Splits bytes into frames, and acts as a cursor on the current frame, whose payload is in `bytes` from `start` to
 * `end`. A frame is copied only if it is split across reads.
 */
export class FrameReader {
  type = 0;
  flags = 0;
  streamId = 0;
  /** The length of the whole payload, including padding. */
  length = 0;
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  readonly #maxLength: number;
  #prefaceLeft: number;
  readonly #later: Buffer[] = [];
  #chunk: Buffer = NO_BYTES;
  #offset = 0;
  #hasHeader = false;
  /** Collects a frame header or payload that is split across reads. */
  #partial: Buffer | undefined = undefined;
  #filled = 0;
  #paddingEnd = 0;

  constructor(maxLength: number, expectsPreface: boolean) {
    this.#maxLength = maxLength;
    this.#prefaceLeft = expectsPreface ? PREFACE.length : 0;
  }

  /** Whether a frame's payload is still arriving. If so, `type`, `flags` and `streamId` describe that frame. */
  get isMidFrame(): boolean {
    return this.#hasHeader;
  }

  push(bytes: Buffer): void {
    if (bytes.length > 0) this.#later.push(bytes);
  }

  /** Moves to the next frame, and returns false if it has not arrived. Throws a `Violation`. */
  next(): boolean {
    while (this.#prefaceLeft > 0) {
      if (!this.#hasInput()) return false;
      if (this.#chunk[this.#offset++] !== PREFACE.at(-this.#prefaceLeft--)) throw new Violation('BAD_PREFACE');
    }
    if (!this.#hasHeader && !this.#readHeader()) return false;
    this.#hasHeader = !this.#gather(this.length);
    return !this.#hasHeader;
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  expectLength(length: number): void {
    if (this.length !== length) throw new Violation('BAD_FRAME_LENGTH');
  }

  /** Consumes a stream identifier or a window increment from the payload, and clears the reserved bit. */
  takeUint31(): number {
    return this.bytes.readInt32BE(this.#take(4)) & 0x7fffffff;
  }

  /** RFC 9113 §7: an unknown code may be treated as INTERNAL_ERROR. */
  takeErrorCode(): ErrorCode {
    return ERROR_CODES[this.bytes.readUInt32BE(this.#take(4))] ?? 'INTERNAL_ERROR';
  }

  /** Consumes the priority fields, and returns the stream dependency. */
  takeDependency(): number {
    const dependency = this.takeUint31();
    this.#take(1);
    return dependency;
  }

  stripPadding(): void {
    if (!this.has(Flag.PADDED)) return;
    const padding = this.bytes[this.#take(1)] as number;
    this.end -= padding;
    if (this.end < this.start) throw new Violation('BAD_PADDING');
  }

  /**
   * Returns the rest of the payload, safe to keep. A small payload is copied so that it does not pin a large buffer.
   */
  payload(): Buffer {
    const part = this.bytes.subarray(this.start, this.end);
    return part.length * 4 >= this.bytes.length ? part : Buffer.from(part);
  }

  #take(length: number): number {
    if (this.start + length > this.end) {
      throw new Violation(this.start + length > this.#paddingEnd ? 'BAD_FRAME_LENGTH' : 'BAD_PADDING');
    }
    this.start += length;
    return this.start - length;
  }

  #readHeader(): boolean {
    if (!this.#gather(HEADER_LENGTH)) return false;
    const { bytes, start } = this;
    const word = bytes.readInt32BE(start);
    this.length = word >>> 8;
    this.type = word & 0xff;
    this.flags = bytes[start + 4] as number;
    this.streamId = bytes.readInt32BE(start + 5) & 0x7fffffff;
    if (this.length > this.#maxLength) throw new Violation('FRAME_TOO_LARGE');
    return true;
  }

  /** Points the cursor at the next `length` bytes, once they have all arrived. */
  #gather(length: number): boolean {
    if (length > 0 && !this.#hasInput()) return false;
    if (this.#partial === undefined && this.#offset + length <= this.#chunk.length) {
      this.#offset += length;
      return this.#point(this.#chunk, this.#offset - length, this.#offset);
    }
    this.#partial ??= Buffer.allocUnsafe(length);
    const partial = this.#partial;
    while (this.#filled < length) {
      if (!this.#hasInput()) return false;
      const copied = this.#chunk.copy(partial, this.#filled, this.#offset);
      this.#filled += copied;
      this.#offset += copied;
    }
    this.#partial = undefined;
    this.#filled = 0;
    return this.#point(partial, 0, length);
  }

  #point(bytes: Buffer, start: number, end: number): true {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.#paddingEnd = end;
    return true;
  }

  #hasInput(): boolean {
    if (this.#offset < this.#chunk.length) return true;
    // Drop the cursor's reference too, so that an idle connection retains no read buffer.
    this.bytes = NO_BYTES;
    this.#chunk = this.#later.shift() ?? NO_BYTES;
    this.#offset = 0;
    return this.#chunk !== NO_BYTES;
  }
}
