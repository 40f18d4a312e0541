import { Socket } from 'node:net';
import { Deadline } from '../../runtime/internal.js';
import type { TransportStream } from '../transport.js';
import { hasUndeliveredBytes } from './delivery.js';

/** So few bytes fit in any peer's receive buffer, whether or not it reads. */
const SURELY_DELIVERED = 16 * 1024;

/**
 * The end of an orderly close (RFC 9112 §9.6). Input that meets a closed socket resets it, and a reset destroys what
 * the peer has yet to get. So our side is shut first, and input is discarded until the peer closes too, or has all our
 * bytes and falls silent, or has gone on for too long.
 */
export class Linger {
  readonly #stream: TransportStream;
  readonly #silence: number;
  readonly #longest: number;
  readonly #deadline: Deadline;
  #giveUpAt: number | undefined = undefined;

  constructor(stream: TransportStream, silence: number, longest: number) {
    this.#stream = stream;
    this.#silence = silence;
    this.#longest = longest;
    this.#deadline = new Deadline(() => this.#onSilence());
  }

  /** Called when the last byte has been handed to the kernel. Node closes the socket once both sides have ended. */
  begin(hasPeerFinished: boolean): void {
    const stream = this.#stream;
    if (this.#giveUpAt !== undefined) return;
    this.#giveUpAt = performance.now() + this.#longest;
    // A plain close is then safe, and spares a system call, a timer and a turn of the event loop.
    if (hasPeerFinished && isSurelyDelivered(stream)) stream.destroy();
    else stream.end();
    this.prolong();
  }

  prolong(): void {
    if (this.#giveUpAt === undefined || this.#stream.destroyed) return;
    const left = this.#giveUpAt - performance.now();
    if (left > 0) this.#deadline.set(Math.min(this.#silence, left));
    else this.#stream.destroy();
  }

  cancel(): void {
    this.#deadline[Symbol.dispose]();
  }

  async #onSilence(): Promise<void> {
    const stream = this.#stream;
    if (this.#silence > 0 && (stream.bytesWritten ?? 0) > SURELY_DELIVERED && (await hasUndeliveredBytes(stream)))
      this.prolong();
    else if (!this.#deadline.isSet) stream.destroy();
  }
}

/** A stream that wraps another, as TLS does, has an ending of its own to send. */
function isSurelyDelivered(stream: TransportStream): boolean {
  return Object.getPrototypeOf(stream) === Socket.prototype && (stream.bytesWritten ?? 0) <= SURELY_DELIVERED;
}
