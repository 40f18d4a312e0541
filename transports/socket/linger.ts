import { Socket } from 'node:net';
import { Deadline } from '../../runtime/internal.js';
import type { TransportStream } from '../transport.js';
import { hasUndeliveredBytes } from './delivery.js';

/** This many bytes fit in any peer's receive buffer, even if the peer does not read. */
const MIN_RECEIVE_BUFFER = 16 * 1024;

/**
 * Performs a lingering close (RFC 9112 §9.6). Input that arrives on a closed socket causes a TCP reset, which destroys
 * any data that the peer has not yet received. So we shut down our write side first, and then discard input until the
 * peer closes too, or has received all our bytes and goes silent, or the time limit passes.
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
    // In this case a plain close is safe, and saves a system call, a timer and a turn of the event loop.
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
    if (this.#silence > 0 && (stream.bytesWritten ?? 0) > MIN_RECEIVE_BUFFER && (await hasUndeliveredBytes(stream)))
      this.prolong();
    else if (!this.#deadline.isSet) stream.destroy();
  }
}

/** Only a plain socket qualifies, because a wrapping stream such as TLS must still send its own closing message. */
function isSurelyDelivered(stream: TransportStream): boolean {
  return Object.getPrototypeOf(stream) === Socket.prototype && (stream.bytesWritten ?? 0) <= MIN_RECEIVE_BUFFER;
}
