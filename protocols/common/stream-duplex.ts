import { Duplex } from 'node:stream';
import { ByteQueue } from '../../transports/socket/byte-queue.js';
import type { Machine } from '../wire/http2/machine.js';
import type { Http2Stream } from '../wire/http2/stream.js';

const READ_AHEAD = 64 * 1024;

/**
 * Wraps an HTTP/2 stream that has become a tunnel (RFC 9113 §8.5) in a `Duplex`, so that code written for a socket can
 * run on it. A write completes once its data has been framed. Reading opens the flow-control window.
 */
export class StreamDuplex<Owner> extends Duplex {
  readonly #machine: Machine<Owner, unknown>;
  readonly #stream: Http2Stream<Owner>;
  readonly #wake: () => void;
  readonly #held = new ByteQueue();
  #isWanted = false;
  #endIsDue = false;
  #onSent: (() => void) | undefined = undefined;

  /** `wake` asks the connection to send what is queued and then to call `onMoved`. */
  constructor(machine: Machine<Owner, unknown>, stream: Http2Stream<Owner>, wake: () => void) {
    super({ allowHalfOpen: true });
    this.#machine = machine;
    this.#stream = stream;
    this.#wake = wake;
  }

  receive(data: Buffer, isLast: boolean): void {
    this.#held.push(data);
    this.#endIsDue ||= isLast;
    this.#deliver();
  }

  onProgress(): void {
    const done = this.#onSent;
    if (done === undefined || this.#stream.queued > 0 || this.#stream.local === 'ending') return;
    this.#onSent = undefined;
    done();
  }

  override _read(): void {
    this.#isWanted = true;
    this.#deliver();
    const { demand } = this.#stream;
    if (demand > READ_AHEAD / 2 || this.#stream.remote === 'done') return;
    this.#machine.want(this.#stream, READ_AHEAD - demand);
    this.#wake();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this._writev([{ chunk }], done);
  }

  override _writev(pieces: { chunk: Buffer }[], done: () => void): void {
    for (const { chunk } of pieces) this.#send(chunk, false);
    this.#await(done);
  }

  override _final(done: () => void): void {
    this.#send(Buffer.alloc(0), true);
    this.#await(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // Before the reset, try to send the last write (such as a close frame) if the windows allow it now.
    if (this.#stream.queued > 0) this.#machine.sendQueuedOf(this.#stream);
    this.#machine.sendReset(this.#stream, 'CANCEL');
    this.#wake();
    done(error);
  }

  #send(data: Buffer, isLast: boolean): void {
    if (this.#stream.local === 'body' && (isLast || data.length > 0))
      this.#machine.sendData(this.#stream, data, isLast);
  }

  #await(done: () => void): void {
    this.#onSent = done;
    this.#wake();
    this.onProgress();
  }

  #deliver(): void {
    if (this.#isWanted && this.#held.size > 0) {
      this.#isWanted = false;
      this.push(this.#held.take());
    }
    if (!this.#endIsDue || this.#held.size > 0) return;
    this.#endIsDue = false;
    this.push(null);
  }
}
