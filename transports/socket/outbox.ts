import type { Duplex } from 'node:stream';
import { Deadline, type Flushable, flushWhenIdle } from '../../runtime/internal.js';
import { SocketError } from '../errors.js';

/** Above this many queued bytes, senders are asked to wait. */
const HIGH_WATER = 64 * 1024;
/** The most bytes passed to Node at once. Each completed write shows that the peer is reading, even in a large body. */
const SLICE = 256 * 1024;

/** Copying this many bytes costs about as much as having Node write one more piece. */
const COPY_THRESHOLD = 2048;

const NO_BYTES = Buffer.alloc(0);

export interface OutboxOwner {
  /** The queue has fallen below its high-water mark, or has emptied. */
  onSent(): void;
  fail(error: Error): void;
}

/** A socket's send side. Everything that processes write in one run of the scheduler is sent in one system call. */
export class Outbox implements Flushable {
  /** Bytes that the kernel has not taken. Text counts by its length until it is encoded. */
  size = 0;
  readonly #stream: Duplex;
  readonly #owner: OutboxOwner;
  readonly #timeout: number;
  /** Buffers not yet handed to Node, from `#next` on. */
  #queue: Uint8Array[] = [];
  #next = 0;
  /** Text to send after `#queue`. Most responses consist only of text, and are never copied into a buffer. */
  #text = '';
  #flushDue = false;
  #inFlight = 0;
  #stall: Deadline | undefined = undefined;

  constructor(stream: Duplex, owner: OutboxOwner, timeout: number) {
    this.#stream = stream;
    this.#owner = owner;
    this.#timeout = timeout;
  }

  get isCongested(): boolean {
    return this.size >= HIGH_WATER;
  }

  write(data: string | Uint8Array): void {
    if (data.length === 0) return;
    this.size += data.length;
    if (typeof data === 'string') {
      // The halves of a split surrogate pair were measured separately. Joining them would change the byte count.
      if (this.#text !== '' && beginsWithLowSurrogate(data)) this.#encodeText();
      this.#text += data;
      if (this.#text.length > SLICE) this.#encodeText();
    } else {
      this.#encodeText();
      this.#queue.push(data);
    }
    if (this.#flushDue || this.#inFlight > 0) return;
    this.#flushDue = true;
    flushWhenIdle(this);
  }

  flush(): void {
    this.#flushDue = false;
    if (this.#inFlight > 0 || this.size === 0) return;
    const stream = this.#stream;
    do {
      const handed = this.#queue.length === 0 ? this.#writeText() : this.#writeSlice();
      if (stream.writableLength > 0) {
        // A callback on every write would cost a tick each, so we add one only when a write did not finish at once.
        this.#inFlight = handed;
        stream.write(NO_BYTES, (error) => error || this.#onWritten());
        // The timer is unref'd, because the pending write already keeps the program alive for as long as needed.
        this.#stall ??= new Deadline(() => this.#onStall(), false);
        this.#stall.set(this.#timeout);
        return;
      }
      this.size -= handed;
    } while (this.size > 0 && !stream.destroyed);
    this.#owner.onSent();
  }

  /** Drops everything, as the socket has closed. */
  discard(): void {
    this.#stall?.[Symbol.dispose]();
    this.#queue = [];
    this.#next = 0;
    this.#text = '';
    this.#inFlight = 0;
    this.size = 0;
  }

  #writeText(): number {
    const text = this.#text;
    this.#text = '';
    this.#stream.write(text);
    return text.length;
  }

  #writeSlice(): number {
    this.#encodeText();
    const queue = this.#queue;
    const pieces: Uint8Array[] = [];
    let handed = 0;
    while (handed < SLICE && this.#next < queue.length) {
      const piece = queue[this.#next] as Uint8Array;
      const room = SLICE - handed;
      pieces.push(piece.length > room ? piece.subarray(0, room) : piece);
      handed += Math.min(piece.length, room);
      if (piece.length > room) queue[this.#next] = piece.subarray(room);
      else queue[this.#next++] = NO_BYTES;
    }
    if (this.#next * 2 >= queue.length) {
      this.#queue = queue.slice(this.#next);
      this.#next = 0;
    }
    this.#writePieces(pieces, handed);
    return handed;
  }

  #writePieces(pieces: Uint8Array[], size: number): void {
    const stream = this.#stream;
    if (pieces.length === 1) {
      stream.write(pieces[0]);
    } else if (size < pieces.length * COPY_THRESHOLD) {
      stream.write(Buffer.concat(pieces, size));
    } else {
      stream.cork();
      for (const piece of pieces) stream.write(piece);
      stream.uncork();
    }
  }

  #encodeText(): void {
    if (this.#text === '') return;
    const bytes = Buffer.from(this.#text);
    this.size += bytes.length - this.#text.length;
    this.#text = '';
    this.#queue.push(bytes);
  }

  #onWritten(): void {
    if (this.#inFlight === 0) return;
    this.size -= this.#inFlight;
    this.#inFlight = 0;
    this.#stall?.clear();
    if (this.size > 0) this.flush();
    if (!this.isCongested) this.#owner.onSent();
  }

  #onStall(): void {
    this.#owner.fail(new SocketError('SEND_TIMEOUT', `The peer read nothing for ${this.#timeout} ms (sendTimeout)`));
  }
}

function beginsWithLowSurrogate(text: string): boolean {
  return (text.charCodeAt(0) & 0xfc00) === 0xdc00;
}
