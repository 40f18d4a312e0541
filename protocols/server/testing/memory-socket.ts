import { Duplex } from 'node:stream';

/** One end of a connection in memory. A write finishes once the other end has room, as on a socket. */
export class MemorySocket extends Duplex {
  #other!: MemorySocket;
  /** The callback of the write that waits for the other end to read. */
  #onRoom: (() => void) | undefined = undefined;
  #resets = false;

  /**
   * When the server's end is destroyed, the client still reads what was sent. When the client's end is, the server sees
   * a reset at once. After a plain end it would wait for `halfCloseTimeout`, which never passes under fake timers.
   */
  static pair(): { client: MemorySocket; server: MemorySocket } {
    const [client, server] = [new MemorySocket(), new MemorySocket()];
    client.#other = server;
    server.#other = client;
    client.#resets = true;
    return { client, server };
  }

  override _read(): void {
    this.#other.#finishWrite();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    this.#onRoom = done;
    // The bytes are copied, since the writer may use its buffer again.
    if (data.length === 0 || this.#other.destroyed || this.#other.push(Buffer.from(data))) this.#finishWrite();
  }

  override _final(done: () => void): void {
    this.#other.push(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const other = this.#other;
    if (this.#resets) other.destroy(Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' }));
    else other.push(null);
    other.#finishWrite();
    done(error);
  }

  #finishWrite(): void {
    const done = this.#onRoom;
    this.#onRoom = undefined;
    done?.();
  }
}
