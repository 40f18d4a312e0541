import type { Payload } from '../http/fields.js';
import type { FrameWriter } from './frame-writer.js';

/**
 * Text is encoded this many characters at a time, so that a large string queued on many streams is not copied whole.
 */
const TEXT_STRIDE = 64 * 1024;

/** The part of a stream's body that has not been framed yet. Data is not copied until it is framed. */
export class SendQueue {
  /** In bytes. */
  size = 0;
  #pieces: Payload[] = [];
  #next = 0;

  push(payload: Payload, size: number): void {
    this.#pieces.push(payload);
    this.size += size;
  }

  /** Moves the first `length` bytes to the writer. */
  writeTo(writer: FrameWriter, length: number): void {
    const pieces = this.#pieces;
    const only = pieces[0];
    if (length === this.size && pieces.length === 1 && typeof only === 'string') {
      writer.text(only, length);
      this.#next = 1;
    } else {
      for (let left = length; left > 0; ) left -= this.#writePiece(writer, left);
    }
    this.size -= length;
    if (this.#next * 2 < pieces.length) return;
    this.#pieces = pieces.slice(this.#next);
    this.#next = 0;
  }

  #writePiece(writer: FrameWriter, most: number): number {
    const piece = this.#pieces[this.#next] as Payload;
    const bytes = typeof piece === 'string' ? this.#encode(piece) : piece;
    writer.bytes(bytes.length > most ? bytes.subarray(0, most) : bytes);
    if (bytes.length > most) this.#pieces[this.#next] = bytes.subarray(most);
    else this.#next++;
    return Math.min(bytes.length, most);
  }

  /** Encodes the beginning of the next piece, and leaves the rest as a piece behind it. */
  #encode(text: string): Uint8Array {
    if (text.length <= TEXT_STRIDE) return Buffer.from(text);
    const splitsPair = (text.charCodeAt(TEXT_STRIDE - 1) & 0xfc00) === 0xd800;
    const cut = splitsPair ? TEXT_STRIDE - 1 : TEXT_STRIDE;
    this.#pieces.splice(this.#next + 1, 0, text.slice(cut));
    return Buffer.from(text.slice(0, cut));
  }
}
