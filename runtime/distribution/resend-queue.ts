/**
 * The packets that a channel has sent and its peer has not acknowledged. A position is the total length of all the
 * channel's packets before it, which is also how the peer acknowledges.
 */
export class ResendQueue {
  readonly #packets: string[] = [];
  /** The position of the first packet in the queue. */
  #start = 0;

  get packets(): readonly string[] {
    return this.#packets;
  }

  push(packet: string): void {
    this.#packets.push(packet);
  }

  /** Drops the packets before `position`. Returns false if `position` is inside a packet or beyond the last. */
  dropBefore(position: number): boolean {
    if (position <= this.#start) return true;
    let count = 0;
    for (const { length } of this.#packets) {
      if (this.#start >= position) break;
      this.#start += length;
      count++;
    }
    this.#packets.splice(0, count);
    return this.#start === position;
  }
}
