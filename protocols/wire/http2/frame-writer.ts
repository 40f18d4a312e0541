import type { Output } from '../http/output.js';
import { DEFAULT_FRAME_SIZE, ERROR_CODES, type ErrorCode, Flag, FrameType, HEADER_LENGTH } from './frames.js';
import { blockBound, Encoder, type FieldList } from './hpack/encoder.js';

/** Frames are buffered in chunks. The first chunk is small enough to come from Node's pool, and later chunks grow. */
const FIRST_CHUNK = 2048;
const LARGEST_CHUNK = 32 * 1024;
/** A payload of this size or more is cheaper to write directly than to copy. */
const COPY_THRESHOLD = 2048;

const NO_BYTES = Buffer.alloc(0);

/** Serialises frames, and buffers them until `flush`. An idle writer holds no buffer. */
export class FrameWriter {
  readonly encoder = new Encoder();
  maxFrameSize = DEFAULT_FRAME_SIZE;
  readonly #output: Output;
  #chunk: Buffer = NO_BYTES;
  /** The chunk has been passed on up to `#start`, and is filled up to `#end`. */
  #start = 0;
  #end = 0;

  constructor(output: Output) {
    this.#output = output;
  }

  flush(): void {
    this.#passOn();
    this.#use(NO_BYTES);
  }

  /** Begins a frame whose payload follows. */
  header(length: number, type: number, flags: number, streamId: number): void {
    this.#reserve(HEADER_LENGTH);
    this.#putHeader(this.#end, length, type, flags, streamId);
    this.#end += HEADER_LENGTH;
  }

  bytes(bytes: Uint8Array): void {
    if (bytes.length >= COPY_THRESHOLD) {
      this.#passOn();
      this.#output.write(bytes);
      return;
    }
    this.#reserve(bytes.length);
    this.#chunk.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** `size` is the length of the text in UTF-8 bytes. */
  text(text: string, size: number): void {
    this.#reserve(size);
    this.#end += this.#chunk.write(text, this.#end);
  }

  frame(type: number, flags: number, streamId: number, payload: Uint8Array = NO_BYTES): void {
    this.header(payload.length, type, flags, streamId);
    this.bytes(payload);
  }

  reset(streamId: number, code: ErrorCode): void {
    this.header(4, FrameType.RST_STREAM, 0, streamId);
    this.#word(ERROR_CODES.indexOf(code));
  }

  windowUpdate(streamId: number, increment: number): void {
    this.header(4, FrameType.WINDOW_UPDATE, 0, streamId);
    this.#word(increment);
  }

  goaway(lastStreamId: number, code: ErrorCode, reason: string): void {
    const size = Buffer.byteLength(reason);
    this.header(8 + size, FrameType.GOAWAY, 0, 0);
    this.#word(lastStreamId);
    this.#word(ERROR_CODES.indexOf(code));
    this.text(reason, size);
  }

  headers(streamId: number, fields: FieldList, isLast: boolean): void {
    const flags = isLast ? Flag.END_STREAM : 0;
    const bound = blockBound(fields);
    if (bound > COPY_THRESHOLD) {
      this.#block(FrameType.HEADERS, flags, streamId, this.#encode(fields, 0));
      return;
    }
    this.#reserve(HEADER_LENGTH + bound);
    const start = this.#end;
    this.#end = this.encoder.encode(fields, this.#chunk, start + HEADER_LENGTH);
    this.#putHeader(start, this.#end - start - HEADER_LENGTH, FrameType.HEADERS, flags | Flag.END_HEADERS, streamId);
  }

  pushPromise(streamId: number, promisedId: number, fields: FieldList): void {
    const payload = this.#encode(fields, 4);
    payload.writeUInt32BE(promisedId);
    this.#block(FrameType.PUSH_PROMISE, 0, streamId, payload);
  }

  #encode(fields: FieldList, offset: number): Buffer {
    const block = Buffer.allocUnsafe(offset + blockBound(fields));
    return block.subarray(0, this.encoder.encode(fields, block, offset));
  }

  /** RFC 9113 §6.10: a block too large for one frame continues in CONTINUATION frames, with no other frame between. */
  #block(type: number, flags: number, streamId: number, payload: Buffer): void {
    for (let start = 0; start < payload.length; start += this.maxFrameSize) {
      const end = start + this.maxFrameSize;
      const ending = end >= payload.length ? Flag.END_HEADERS : 0;
      if (start === 0) this.frame(type, flags | ending, streamId, payload.subarray(0, end));
      else this.frame(FrameType.CONTINUATION, ending, streamId, payload.subarray(start, end));
    }
  }

  #putHeader(offset: number, length: number, type: number, flags: number, streamId: number): void {
    const chunk = this.#chunk;
    chunk.writeInt32BE((length << 8) | type, offset);
    chunk[offset + 4] = flags;
    chunk.writeInt32BE(streamId, offset + 5);
  }

  #word(value: number): void {
    this.#reserve(4);
    this.#end = this.#chunk.writeUInt32BE(value, this.#end);
  }

  #reserve(length: number): void {
    if (this.#end + length <= this.#chunk.length) return;
    this.#passOn();
    this.#use(Buffer.allocUnsafe(Math.max(length, FIRST_CHUNK, Math.min(this.#chunk.length * 4, LARGEST_CHUNK))));
  }

  #passOn(): void {
    if (this.#end > this.#start) this.#output.write(this.#chunk.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }

  #use(chunk: Buffer): void {
    this.#chunk = chunk;
    this.#start = 0;
    this.#end = 0;
  }
}
