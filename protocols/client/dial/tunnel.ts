import { Duplex } from 'node:stream';
import type { ClientRequestStream } from '../stream/stream.js';

/** Wraps a CONNECT stream that a proxy has accepted as a `Duplex`, so that it can be used like a socket. */
export class Tunnel extends Duplex {
  readonly #stream: ClientRequestStream;
  readonly #onClosed: () => void;

  constructor(stream: ClientRequestStream, onClosed: () => void) {
    super({ allowHalfOpen: true });
    this.#stream = stream;
    this.#onClosed = onClosed;
  }

  hold(isHeld: boolean): void {
    this.#stream.keepsAlive = isHeld;
    this.#stream.notify();
  }

  override _read(): void {
    this.#stream.next().then(
      (message) => {
        if (message?.type === 'data' && message.data.length > 0) this.push(message.data);
        else if (message === undefined) this.push(null);
        else this._read();
      },
      (error) => this.destroy(error),
    );
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.#stream.write(chunk).then(() => done(), done);
  }

  override _final(done: () => void): void {
    this.#stream.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stream.cancel();
    this.#onClosed();
    done(error);
  }
}
