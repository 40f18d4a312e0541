/** Input is decoded this many bytes at a time, so a typical head costs one native call instead of two per line. */
const WINDOW = 2048;

/** The bytes received and not yet parsed. Each byte is scanned once, however the stream was split into chunks. */
export class Input {
  /** Bytes not yet read. */
  size = 0;
  /** Bytes read since the beginning. */
  consumed = 0;
  #current: Buffer | undefined = undefined;
  #offset = 0;
  #later: Buffer[] = [];
  /** Part of the current buffer as Latin-1, and where in the buffer it begins. */
  #window = '';
  #windowStart = 0;
  /** The beginning of a line whose end has not arrived. */
  #partial = '';

  /** The number of buffers queued behind the current one. Each has a memory overhead beyond its bytes. */
  get pieces(): number {
    return this.#later.length;
  }

  get isMidLine(): boolean {
    return this.#partial !== '';
  }

  push(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.size += bytes.length;
    if (this.#current === undefined) this.#current = bytes;
    else this.#later.push(bytes);
  }

  /** The next byte, which stays unread. */
  peek(): number | undefined {
    return this.#current?.[this.#offset];
  }

  /**
   * Returns the next line including its LF, or the first `max` bytes of the line if they contain no LF. Returns
   * undefined if more input is needed.
   */
  readLine(max: number): string | undefined {
    while (this.#current !== undefined) {
      let from = this.#offset - this.#windowStart;
      if (from >= this.#window.length) {
        this.#window = this.#current.toString('latin1', this.#offset, this.#offset + WINDOW);
        this.#windowStart = this.#offset;
        from = 0;
      }
      const lineFeed = this.#window.indexOf('\n', from);
      const room = from + max - this.#partial.length;
      const to = Math.min(lineFeed === -1 ? this.#window.length : lineFeed + 1, room);
      const line = this.#partial + this.#window.slice(from, to);
      this.#advance(to - from);
      if (to === room || lineFeed !== -1) {
        this.#partial = '';
        return line;
      }
      this.#partial = line;
    }
    return undefined;
  }

  /** Up to `max` bytes, without a copy. */
  readBytes(max: number): Buffer | undefined {
    const current = this.#current;
    if (current === undefined) return undefined;
    const length = Math.min(max, current.length - this.#offset);
    const bytes = length === current.length ? current : current.subarray(this.#offset, this.#offset + length);
    this.#advance(length);
    return bytes;
  }

  /** Everything that is unread, for whatever takes over the connection. */
  readRest(): Buffer {
    const pieces: Buffer[] = [];
    for (let piece = this.readBytes(Infinity); piece; piece = this.readBytes(Infinity)) pieces.push(piece);
    return Buffer.concat(pieces);
  }

  #advance(length: number): void {
    this.size -= length;
    this.consumed += length;
    this.#offset += length;
    if (this.#offset !== this.#current?.length) return;
    this.#current = this.#later.shift();
    this.#offset = 0;
    this.#window = '';
    this.#windowStart = 0;
  }
}

/** Whether `readLine` found the end of the line within its limit. */
export function isWhole(line: string): boolean {
  return line.charCodeAt(line.length - 1) === 0x0a;
}
