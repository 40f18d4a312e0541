import type { FieldLimits } from '../http/limits.js';
import type { FrameReader } from './frame-reader.js';
import { Flag, FrameType } from './frames.js';
import { Decoder } from './hpack/decoder.js';
import { ReceivedFields } from './received-fields.js';
import type { FieldRepair } from './response-repair.js';
import { Violation } from './violation.js';

/** Each fragment counts as at least this many bytes, so that a flood of empty CONTINUATION frames reaches the limit. */
const MIN_FRAGMENT_COST = 256;
const MIN_BLOCK_LIMIT = 32 * 1024;

/** Joins a HEADERS or PUSH_PROMISE frame with its CONTINUATION frames, and decodes the block (RFC 9113 §4.3). */
export class BlockReader {
  readonly decoder = new Decoder();
  // These fields come from the first frame of the latest block.
  streamId = 0;
  endsStream = false;
  promisedId: number | undefined = undefined;
  dependsOnItself = false;
  /** Set by a client, for the fields of responses and their trailers. */
  repair: FieldRepair | undefined = undefined;
  readonly #limits: FieldLimits;
  #fragments: Buffer[] | undefined = undefined;
  #room = 0;

  constructor(limits: FieldLimits) {
    this.#limits = limits;
  }

  /** Whether a block has begun, so that only its continuation may follow. */
  get isOpen(): boolean {
    return this.#fragments !== undefined;
  }

  /** Reads one frame of a block, and returns the fields if the frame ends the block. Throws a `Violation`. */
  read(frame: FrameReader): ReceivedFields | undefined {
    const continues = frame.type === FrameType.CONTINUATION;
    if (continues !== this.isOpen || (continues && frame.streamId !== this.streamId)) {
      throw new Violation('BROKEN_BLOCK');
    }
    if (!continues) this.#begin(frame);
    this.#room -= Math.max(frame.length, MIN_FRAGMENT_COST);
    if (this.#room < 0) throw new Violation('BLOCK_TOO_LARGE');
    const isLast = frame.has(Flag.END_HEADERS);
    if (isLast && !continues) return this.#decode(frame.bytes, frame.start, frame.end);

    this.#fragments ??= [];
    this.#fragments.push(frame.payload());
    if (!isLast) return undefined;
    const block = Buffer.concat(this.#fragments);
    this.#fragments = undefined;
    return this.#decode(block, 0, block.length);
  }

  #begin(frame: FrameReader): void {
    if (frame.streamId === 0) throw new Violation('NEEDS_STREAM');
    const isPromise = frame.type === FrameType.PUSH_PROMISE;
    frame.stripPadding();
    this.streamId = frame.streamId;
    this.endsStream = !isPromise && frame.has(Flag.END_STREAM);
    this.promisedId = isPromise ? frame.takeUint31() : undefined;
    this.dependsOnItself = !isPromise && frame.has(Flag.PRIORITY) && frame.takeDependency() === frame.streamId;
    // Allow twice the limit, so that moderately oversized headers fail only their request, not the connection.
    this.#room = Math.max(this.#limits.maxHeadersSize * 2, MIN_BLOCK_LIMIT);
  }

  #decode(bytes: Buffer, start: number, end: number): ReceivedFields {
    const fields = new ReceivedFields(this.#limits, this.promisedId === undefined ? this.repair : undefined);
    this.decoder.decode(bytes, start, end, fields);
    return fields;
  }
}
