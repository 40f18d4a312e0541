/**
 * Smaller pieces are copied into a shared block, because each buffer costs an object and pins the read it came from.
 */
const SMALL = 1024;
const BLOCK = 8192;

/** A FIFO queue of bytes. Its memory use is proportional to the number of bytes, however small the chunks are. */
export class ByteQueue {
  size = 0;
  #pieces: Buffer[] = [];
  /** Collects small pieces. Its bytes come after all of `#pieces`. */
  #block: Buffer | undefined = undefined;
  #blockUsed = 0;

  push(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const isFirst = this.size === 0;
    this.size += bytes.length;
    if (isFirst || bytes.length >= SMALL) {
      this.#seal();
      this.#pieces.push(bytes);
      return;
    }
    if (this.#blockUsed + bytes.length > BLOCK) this.#seal();
    this.#block ??= Buffer.allocUnsafe(BLOCK);
    this.#blockUsed += bytes.copy(this.#block, this.#blockUsed);
  }

  unshift(bytes: Buffer): void {
    this.size += bytes.length;
    this.#pieces.unshift(bytes);
  }

  /**
   * The number of bytes that `take` can return with little copying: the first piece if it is large, or else all the
   * small pieces before the next large one.
   */
  get cheapTakeSize(): number {
    let length = 0;
    for (const piece of this.#pieces) {
      if (piece.length > BLOCK) return length || piece.length;
      length += piece.length;
    }
    return this.size;
  }

  /** Removes and returns the first `length` bytes, or all there are. */
  take(length = this.size): Buffer {
    this.#seal();
    const wanted = Math.min(length, this.size);
    let count = 0;
    let covered = 0;
    while (covered < wanted) covered += (this.#pieces[count++] as Buffer).length;
    const taken = this.#pieces.splice(0, count);
    if (covered > wanted) {
      const straddler = taken.pop() as Buffer;
      const cut = straddler.length - (covered - wanted);
      taken.push(straddler.subarray(0, cut));
      this.#pieces.unshift(straddler.subarray(cut));
    }
    this.size -= wanted;
    return taken.length === 1 ? (taken[0] as Buffer) : Buffer.concat(taken, wanted);
  }

  #seal(): void {
    if (this.#block === undefined || this.#blockUsed === 0) return;
    // A copy of what was used, so that a block holding three bytes does not pin the rest.
    this.#pieces.push(Buffer.from(this.#block.subarray(0, this.#blockUsed)));
    this.#blockUsed = 0;
  }
}
