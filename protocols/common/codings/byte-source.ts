import { cutShort } from './errors.js';

/** Reads a body's chunks on demand, and takes back the bytes that belong to the next reader. */
export class ByteSource {
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #returned: Buffer[] = [];

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** The next chunk, which is never empty, or undefined at the end. */
  async read(): Promise<Buffer | undefined> {
    let data = this.#returned.pop();
    while (!data?.length) {
      const next = await this.#chunks.next();
      if (next.done) return undefined;
      data = next.value;
    }
    return data;
  }

  unread(data: Buffer): void {
    if (data.length > 0) this.#returned.push(data);
  }

  /** The next `size` bytes, or fewer if the body ends first. */
  async take(size: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let missing = size; missing > 0; ) {
      const data = await this.read();
      if (data === undefined) break;
      parts.push(data.subarray(0, missing));
      this.unread(data.subarray(missing));
      missing -= data.length;
    }
    return Buffer.concat(parts);
  }

  async takeExactly(size: number): Promise<Buffer> {
    const data = await this.take(size);
    if (data.length < size) throw cutShort();
    return data;
  }

  async peek(size: number): Promise<Buffer> {
    const data = await this.take(size);
    this.unread(data);
    return data;
  }

  async skip(size: number): Promise<void> {
    for (let missing = size; missing > 0; ) {
      const data = await this.read();
      if (data === undefined) throw cutShort();
      this.unread(data.subarray(missing));
      missing -= data.length;
    }
  }

  /** Discards bytes for as long as they match, and stops once over `most` have gone. Returns how many it discarded. */
  async skipWhile(matches: (byte: number) => boolean, most: number): Promise<number> {
    let skipped = 0;
    while (skipped <= most) {
      const data = await this.read();
      if (data === undefined) break;
      const stop = data.findIndex((byte) => !matches(byte));
      skipped += stop < 0 ? data.length : stop;
      if (stop < 0) continue;
      this.unread(data.subarray(stop));
      break;
    }
    return skipped;
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
