import { type Payload, sizeOf } from '../http/fields.js';
import type { Output } from '../http/output.js';
import { WireError } from '../wire-error.js';
import { CloseCode, type CloseEvent, encodeClose, ProtocolViolation } from './close.js';
import { COMPRESSED, encodeFrame, FIN, type Frame, frameHead, MAX_CONTROL_SIZE, Opcode } from './frames.js';
import { type Codec, Reader } from './reader.js';

export interface MachineOptions {
  readonly maxMessageSize: number;
  /** Given at the end that masks its frames, the client's. Its numbers must be unpredictable (RFC 6455 §10.3). */
  readonly nextKey?: (() => number) | undefined;
  readonly codec?: Codec | undefined;
}

/** Bytes of this size or more are sent from where they are, behind a header of their own. */
const WORTH_A_PIECE = 4096;
/** A larger frame is not kept for the next connection. */
const LARGEST_KEPT = 4 * 1024 * 1024;

/**
 * The unmasked frame that was encoded last, for each way of compressing. Processes take a broadcast in turn, so every
 * connection but the first finds its frame here.
 */
const latest = new Map<unknown, { payload: Payload; frame: Buffer }>();

/**
 * One end of a WebSocket (RFC 6455). Bytes go in by `receive` and events come out by `next`; commands go in by the
 * `send` methods, and their bytes come out by an `Output`.
 *
 * - The events depend on the bytes alone, never on how they were split.
 * - It answers pings and the peer's close by itself, and a breach with a close.
 * - Nothing is sent after our close, and nothing is read after the peer's or after a breach.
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
    if (event?.type !== 'close' && event?.type !== 'breach') return event;
    this.isOver = true;
    if (event.code === CloseCode.NONE_GIVEN) this.#sendClose('');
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
    } else if (payload.length < WORTH_A_PIECE) {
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
  if (codec !== undefined && codec.likeness === undefined) return encodeMessage(payload, codec);
  const known = latest.get(codec?.likeness);
  if (known !== undefined && isSame(known.payload, payload)) return known.frame;
  const frame = encodeMessage(payload, codec);
  if (payload.length > LARGEST_KEPT) return frame;
  // Bytes can change under their owner, so it is a copy that later ones are compared with. A plain frame holds one.
  const kept =
    typeof payload === 'string'
      ? payload
      : codec
        ? Buffer.from(payload)
        : frame.subarray(frame.length - payload.length);
  latest.set(codec?.likeness, { payload: kept, frame });
  return frame;
}

function isSame(known: Payload, payload: Payload): boolean {
  if (typeof known === 'string' || typeof payload === 'string') return known === payload;
  return known.length === payload.length && Buffer.compare(known, payload) === 0;
}
