import { z } from 'zod';
import { builtins, limit } from '../../runtime/internal.js';
import type { Payload } from '../wire/http/fields.js';
import { ProtocolViolation } from '../wire/websocket/close.js';
import type { DeflateParameters } from '../wire/websocket/deflate-parameters.js';
import type { Codec } from '../wire/websocket/reader.js';

/** The options of permessage-deflate (RFC 7692). */
export interface DeflateOptions extends Partial<DeflateParameters> {
  /** A shorter message is sent as it is. Default: 128. */
  readonly threshold?: number;
  /** From 1 to 9. Default: 6. */
  readonly level?: number;
}

export type DeflateSettings = Required<DeflateOptions>;

const windowBits = z.int().min(8).max(15).default(15);

/** `true` selects the default options. `false` turns compression off and parses to `undefined`. */
export function deflateSchema(serverContextTakeover: boolean) {
  const options = z.strictObject(
    {
      serverContextTakeover: z.boolean().default(serverContextTakeover),
      clientContextTakeover: z.boolean().default(true),
      serverMaxWindowBits: windowBits,
      clientMaxWindowBits: windowBits,
      threshold: limit(0).default(128),
      level: z.int().min(1).max(9).default(6),
    },
    { error: ({ code }) => (code === 'invalid_type' ? 'expected true, false or an object of options' : undefined) },
  );
  return z
    .preprocess((given) => (given === true ? {} : given === false ? undefined : given), options.optional())
    .optional();
}

/** The bytes that end a sync flush. The sender removes them and the receiver appends them again (RFC 7692 §7.2). */
const TAIL = Buffer.of(0, 0, 0xff, 0xff);
/**
 * Each final DEFLATE block in a message needs a new zlib instance, so we limit them. Real messages have at most one.
 */
const MAX_FINAL_BLOCKS = 8;

/** The LZ77 sliding window of one direction: the most recent bytes, which the next message may refer back to. */
class SlidingWindow {
  bytes: Buffer | undefined = undefined;
  readonly #size: number;

  constructor(windowBits: number) {
    this.#size = 2 ** windowBits;
  }

  add(message: Uint8Array): void {
    if (message.length === 0) return;
    const kept =
      this.bytes?.subarray(Math.max(this.bytes.length + message.length - this.#size, 0)) ?? TAIL.subarray(0, 0);
    this.bytes = Buffer.concat([kept, message.subarray(-this.#size)]);
  }
}

/**
 * Compresses each message with a new zlib instance that uses the sliding window as its dictionary. This keeps the work
 * synchronous and in order. An idle connection holds at most 32 KiB per direction; a live zlib stream would hold ten
 * times as much.
 */
export class DeflateCodec implements Codec {
  readonly cacheKey: string | undefined;
  readonly #settings: DeflateSettings;
  readonly #windowBits: number;
  readonly #peerWindowBits: number;
  readonly #sent: SlidingWindow | undefined;
  readonly #received: SlidingWindow | undefined;

  constructor(settings: DeflateSettings, parameters: DeflateParameters, local: 'server' | 'client') {
    const remote = local === 'server' ? 'client' : 'server';
    this.#settings = settings;
    this.#windowBits = parameters[`${local}MaxWindowBits`];
    // zlib cannot compress with a window of 8 bits, so peers that agree to one use 9.
    this.#peerWindowBits = Math.max(parameters[`${remote}MaxWindowBits`], 9);
    this.#sent = parameters[`${local}ContextTakeover`] ? new SlidingWindow(this.#windowBits) : undefined;
    this.#received = parameters[`${remote}ContextTakeover`] ? new SlidingWindow(this.#peerWindowBits) : undefined;
    this.cacheKey = this.#sent ? undefined : `${this.#windowBits} ${settings.level} ${settings.threshold}`;
  }

  deflate(message: Payload): Buffer | undefined {
    const { threshold, level } = this.#settings;
    if (message.length < threshold) return undefined;
    const bytes = typeof message === 'string' ? Buffer.from(message) : message;
    // zlib reserves 262 bytes of its window, so a 9-bit window refers back no further than an 8-bit limit allows.
    const windowBits = Math.max(this.#windowBits, 9);
    const flushed = builtins.zlib.deflateRawSync(bytes, {
      level,
      windowBits,
      dictionary: this.#sent?.bytes,
      finishFlush: builtins.zlib.constants.Z_SYNC_FLUSH,
    });
    if (flushed.length - TAIL.length >= bytes.length) return undefined;
    this.#sent?.add(bytes);
    return flushed.subarray(0, -TAIL.length);
  }

  inflate(message: Buffer, limit: number): Buffer {
    const history = this.#received ?? new SlidingWindow(this.#peerWindowBits);
    const pieces: Buffer[] = [];
    let room = limit;
    for (let rest = Buffer.concat([message, TAIL]); ; ) {
      const { buffer, consumed } = inflateSome(rest, history.bytes, room);
      pieces.push(buffer);
      room -= buffer.length;
      rest = rest.subarray(consumed);
      const isDone = rest.length <= TAIL.length;
      if (!isDone || history === this.#received) history.add(buffer);
      if (isDone) return pieces.length === 1 ? buffer : Buffer.concat(pieces);
      if (pieces.length > MAX_FINAL_BLOCKS) throw new ProtocolViolation('BAD_DEFLATE');
    }
  }
}

/** Inflates to the end of `input` or of a final block. */
function inflateSome(
  input: Buffer,
  dictionary: Buffer | undefined,
  room: number,
): { buffer: Buffer; consumed: number } {
  const maxOutputLength = room === Infinity ? undefined : room + 1;
  let result: { buffer: Buffer; engine: { bytesWritten: number } };
  try {
    result = builtins.zlib.inflateRawSync(input, {
      dictionary,
      maxOutputLength,
      finishFlush: builtins.zlib.constants.Z_SYNC_FLUSH,
      info: true,
    }) as never;
  } catch (error) {
    throw new ProtocolViolation(
      (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? 'TOO_LARGE' : 'BAD_DEFLATE',
    );
  }
  if (result.buffer.length > room) throw new ProtocolViolation('TOO_LARGE');
  return { buffer: result.buffer, consumed: result.engine.bytesWritten };
}
