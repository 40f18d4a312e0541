import { Assembly, decodeUtf8 } from './assembly.js';
import { type CloseEvent, decodeClose, ProtocolViolation } from './close.js';
import { COMPRESSED, FIN, type Frame, MASKED, MAX_CONTROL_SIZE, mask, Opcode, RESERVED } from './frames.js';

/** permessage-deflate, for one connection. The machine has no zlib of its own. */
export interface Codec {
  /** Throws a `ProtocolViolation` if the message is corrupt, or would inflate to more than `limit` bytes. */
  inflate(message: Buffer, limit: number): Buffer;
  /** Undefined if the message is better sent as it is. */
  deflate(message: string | Uint8Array): Buffer | undefined;
  /** Two codecs with the same key compress a message to the same bytes. Undefined if earlier messages affect that. */
  readonly cacheKey: string | undefined;
}

const NO_BYTES: Buffer = Buffer.alloc(0);
const LONGEST_HEADER = 14;

/** Turns bytes into whole messages and control frames. Payloads are unmasked in place. */
export class Reader {
  readonly #expectsMask: boolean;
  readonly #limit: number;
  readonly #codec: Codec | undefined;
  #input = NO_BYTES;
  #at = 0;
  /** The current frame's first byte, and its unread payload bytes. `#left` is negative between frames. */
  #first = 0;
  #left = -1;
  #key = 0;
  /** The first byte of the current message's first frame, or 0 between messages. */
  #opening = 0;
  #message: Assembly | undefined = undefined;
  #control: Assembly | undefined = undefined;

  constructor(expectsMask: boolean, limit: number, codec: Codec | undefined) {
    this.#expectsMask = expectsMask;
    this.#limit = limit;
    this.#codec = codec;
  }

  push(bytes: Buffer): void {
    this.#input = this.#at < this.#input.length ? Buffer.concat([this.#input.subarray(this.#at), bytes]) : bytes;
    this.#at = 0;
  }

  /** Undefined when more input is needed. Throws a `ProtocolViolation`. */
  next(): Frame | CloseEvent | undefined {
    while ((this.#left >= 0 || this.#readHeader()) && (this.#left === 0 || this.#at < this.#input.length)) {
      const event = this.#readPayload();
      if (event !== undefined) return event;
    }
    // An idle connection must not retain its last read buffer.
    this.#input = this.#at === this.#input.length ? NO_BYTES : Buffer.from(this.#input.subarray(this.#at));
    this.#at = 0;
    return undefined;
  }

  #readHeader(): boolean {
    const input = this.#input;
    const at = this.#at;
    const available = Math.min(input.length - at, LONGEST_HEADER);
    if (available < 2) return false;
    const first = input[at] as number;
    const second = input[at + 1] as number;
    const short = second & ~MASKED;
    this.#checkStart(first, second >= MASKED, short);
    const size = (short < 126 ? 2 : short === 126 ? 4 : 10) + (this.#expectsMask ? 4 : 0);
    if (available < size) return false;

    const length =
      short < 126 ? short : short === 126 ? input.readUInt16BE(at + 2) : Number(input.readBigInt64BE(at + 2));
    if (short >= 126 && length < (short === 126 ? 126 : 0x10000)) throw new ProtocolViolation('BAD_LENGTH');
    if ((first & 0x0f) < Opcode.CLOSE) {
      this.#opening ||= first;
      // DEFLATE makes incompressible data slightly larger, so a compressed message gets a margin.
      const limit = this.#opening & COMPRESSED ? this.#limit * 1.25 + 64 : this.#limit;
      if ((this.#message?.size ?? 0) + length > limit) throw new ProtocolViolation('TOO_LARGE');
    }
    this.#first = first;
    this.#left = length;
    if (this.#expectsMask) this.#key = input.readInt32LE(at + size - 4);
    this.#at += size;
    return true;
  }

  #checkStart(first: number, isMasked: boolean, short: number): void {
    const opcode = first & 0x0f;
    const begins = opcode === Opcode.TEXT || opcode === Opcode.BINARY;
    if (first & RESERVED || (first & COMPRESSED && !(begins && this.#codec)))
      throw new ProtocolViolation('RESERVED_BITS');
    if ((opcode & 7) > 2) throw new ProtocolViolation('UNKNOWN_OPCODE');
    if (isMasked !== this.#expectsMask) throw new ProtocolViolation('WRONG_MASKING');
    if (opcode >= Opcode.CLOSE) {
      if (!(first & FIN) || short > MAX_CONTROL_SIZE) throw new ProtocolViolation('BAD_CONTROL');
    } else if (begins === (this.#opening !== 0)) {
      throw new ProtocolViolation('BAD_FRAGMENT');
    }
  }

  #readPayload(): Frame | CloseEvent | undefined {
    const input = this.#input;
    const from = this.#at;
    const to = Math.min(from + this.#left, input.length);
    const left = this.#left - (to - from);
    const isFinal = (this.#first & FIN) !== 0;
    const isControl = (this.#first & 0x0f) >= Opcode.CLOSE;
    if (this.#expectsMask) this.#key = mask(input, from, to, this.#key);
    this.#at = to;
    this.#left = left === 0 ? -1 : left;

    let assembly = isControl ? this.#control : this.#message;
    const isWhole = isFinal && left === 0;
    if (isWhole && assembly === undefined) return this.#finish(isControl, input, from, to);
    assembly ??= new Assembly();
    assembly.add(input, from, to, isFinal ? assembly.size + to - from + left : undefined);
    if (isControl) this.#control = isWhole ? undefined : assembly;
    else this.#message = isWhole ? undefined : assembly;
    if (isWhole) return this.#finish(isControl, assembly.bytes, 0, assembly.size);
    if (!isControl && (this.#opening & ~FIN) === Opcode.TEXT) assembly.checkText();
    return undefined;
  }

  #finish(isControl: boolean, bytes: Buffer, from: number, to: number): Frame | CloseEvent {
    const first = isControl ? this.#first : this.#opening;
    const opcode = first & 0x0f;
    if (!isControl) this.#opening = 0;
    if (opcode === Opcode.TEXT && !(first & COMPRESSED)) return { type: 'text', data: decodeUtf8(bytes, from, to) };
    const raw = bytes.subarray(from, to);
    const data = first & COMPRESSED ? (this.#codec as Codec).inflate(raw, this.#limit) : raw;
    if (opcode === Opcode.TEXT) return { type: 'text', data: decodeUtf8(data, 0, data.length) };
    if (opcode === Opcode.CLOSE) return decodeClose(data);
    return { type: opcode === Opcode.BINARY ? 'binary' : opcode === Opcode.PING ? 'ping' : 'pong', data };
  }
}
