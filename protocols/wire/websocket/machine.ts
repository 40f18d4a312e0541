import { type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import { CloseCode, type CloseEvent, encodeClose, ProtocolViolation } from './close.js';
import { COMPRESSED, encodeFrame, FIN, type Frame, frameHead, MAX_CONTROL_SIZE, Opcode } from './frames.js';
import { type Codec, Reader } from './reader.js';

export interface MachineOptions {
  readonly maxMessageSize: number;
  /** Supplies masking keys, and is set only for a client. The keys must be unpredictable (RFC 6455 §10.3). */
  readonly nextKey?: (() => number) | undefined;
  readonly codec?: Codec | undefined;
}

/** A binary payload of this size or more is written without a copy, after a separate write for its header. */
const COPY_THRESHOLD = 4096;
/** The frame of a larger payload is not cached for other connections. */
const MAX_CACHED_SIZE = 4 * 1024 * 1024;

/**
 * Caches the most recently encoded unmasked frame for each compression configuration. Processes handle a broadcast one
 * after another, so only the first connection has to encode the frame.
 */
const latest = new Map<unknown, { payload: Payload; frame: Buffer }>();

/**
 * The state machine for one side of a WebSocket (RFC 6455). Pass received bytes to `receive`, and pull events from
 * `next`. The `send` methods write bytes to an `Output`.
 *
 * - The events depend only on the bytes, not on how they were split into chunks.
 * - The machine answers pings and close frames itself. It answers a protocol violation with a close frame.
 * - Nothing is sent after our close frame. Nothing is read after the peer's close frame or a protocol violation.
 */
export class Machine {
  hasSentClose = false;
  /** Whether the peer has closed or broken the protocol. The transport can then be closed. */
  isOver = false;
  readonly #output: Output;
  readonly #reader: Reader;
  readonly #nextKey: (() => number) | undefined;
  readonly #codec: Codec | undefined;

  constructor({ maxMessageSize, nextKey, codec }: MachineOptions, output: Output) {
    this.#output = output;
    this.#reader = new Reader(nextKey === undefined, maxMessageSize, codec);
    this.#nextKey = nextKey;
    this.#codec = codec;
  }

  receive(bytes: Buffer): void {
    if (!this.isOver) this.#reader.push(bytes);
  }

  /** The next event, or undefined when more input is needed. */
  next(): Frame | CloseEvent | ProtocolViolation | undefined {
    const event = this.isOver ? undefined : this.#read();
    if (event?.type === 'ping') this.sendControl('pong', event.data);
    if (event?.type !== 'close' && event?.type !== 'violation') return event;
    this.isOver = true;
    if (event.code === CloseCode.NO_STATUS) this.#sendClose('');
    else this.sendClose(event.code, event.reason);
    return event;
  }

  /** Sends a string as text, and bytes as binary. */
  sendMessage(payload: Payload, mayCompress = true): void {
    if (this.hasSentClose) return;
    const codec = mayCompress ? this.#codec : undefined;
    if (this.#nextKey !== undefined) {
      this.#output.write(encodeMessage(payload, codec, this.#nextKey()));
    } else if (typeof payload === 'string' || codec !== undefined) {
      this.#output.write(sharedFrame(payload, codec));
    } else if (payload.length < COPY_THRESHOLD) {
      this.#output.write(sharedFrame(payload, undefined));
    } else {
      this.#output.write(frameHead(FIN | Opcode.BINARY, payload.length));
      this.#output.write(payload);
    }
  }

  sendControl(type: 'ping' | 'pong', payload: Payload): void {
    if (sizeOf(payload) > MAX_CONTROL_SIZE) {
      throw new WireError('INVALID_FRAME', `A ${type} holds at most ${MAX_CONTROL_SIZE} bytes`);
    }
    this.#sendFrame(type === 'ping' ? Opcode.PING : Opcode.PONG, payload);
  }

  sendClose(code: number, reason: string): void {
    this.#sendClose(encodeClose(code, reason));
  }

  #sendClose(payload: Payload): void {
    this.#sendFrame(Opcode.CLOSE, payload);
    this.hasSentClose = true;
  }

  #sendFrame(opcode: number, payload: Payload): void {
    if (!this.hasSentClose) this.#output.write(encodeFrame(FIN | opcode, payload, this.#nextKey?.()));
  }

  #read(): Frame | CloseEvent | ProtocolViolation | undefined {
    try {
      return this.#reader.next();
    } catch (thrown) {
      if (thrown instanceof ProtocolViolation) return thrown;
      throw thrown;
    }
  }
}

function encodeMessage(payload: Payload, codec: Codec | undefined, key?: number): Buffer {
  const first = FIN | (typeof payload === 'string' ? Opcode.TEXT : Opcode.BINARY);
  const deflated = codec?.deflate(payload);
  return deflated === undefined ? encodeFrame(first, payload, key) : encodeFrame(first | COMPRESSED, deflated, key);
}

function sharedFrame(payload: Payload, codec: Codec | undefined): Buffer {
  if (codec !== undefined && codec.cacheKey === undefined) return encodeMessage(payload, codec);
  const known = latest.get(codec?.cacheKey);
  if (known !== undefined && isSame(known.payload, payload)) return known.frame;
  const frame = encodeMessage(payload, codec);
  if (payload.length > MAX_CACHED_SIZE) return frame;
  // The caller may change its bytes later, so the cache keeps a copy. Without a codec, the frame already has a copy.
  const kept =
    typeof payload === 'string'
      ? payload
      : codec
        ? Buffer.from(payload)
        : frame.subarray(frame.length - payload.length);
  latest.set(codec?.cacheKey, { payload: kept, frame });
  return frame;
}

function isSame(known: Payload, payload: Payload): boolean {
  if (typeof known === 'string' || typeof payload === 'string') return known === payload;
  return known.length === payload.length && Buffer.compare(known, payload) === 0;
}
