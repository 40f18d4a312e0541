import type { Duplex } from 'node:stream';
import { Deadline } from '../runtime/process/deadline.js';

/**
 * The end of an orderly close (RFC 9112 §9.6). Closing a socket that has unread input resets it, and a reset can
 * destroy what the peer has yet to read. So our side is shut first, and input is discarded until the peer closes too,
 * falls silent, or has gone on for too long.
 */
export class Linger {
  readonly #stream: Duplex;
  readonly #silence: number;
  readonly #longest: number;
  readonly #deadline: Deadline;
  #giveUpAt: number | undefined = undefined;

  constructor(stream: Duplex, silence: number, longest: number) {
    this.#stream = stream;
    this.#silence = silence;
    this.#longest = longest;
    this.#deadline = new Deadline(() => stream.destroy());
  }

  /** Called when the last byte has been handed to the kernel. Node closes the socket once both sides have ended. */
  begin(): void {
    if (this.#giveUpAt !== undefined) return;
    this.#giveUpAt = performance.now() + this.#longest;
    this.#stream.end();
    this.onData();
  }

  onData(): void {
    if (this.#giveUpAt === undefined) return;
    const left = this.#giveUpAt - performance.now();
    if (left > 0) this.#deadline.set(Math.min(this.#silence, left));
    else this.#stream.destroy();
  }

  cancel(): void {
    this.#deadline[Symbol.dispose]();
  }
}
