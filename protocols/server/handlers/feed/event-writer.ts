import type { Self } from '../../../../runtime/index.js';
import { OneShotTimer } from '../../../../runtime/internal.js';
import { encodeEvent, type ServerSentEvent } from '../../../wire/sse/encode.js';
import type { ServerRequest } from '../../request/request.js';

/** The last header keeps nginx from holding events back in its buffer. */
const HEADERS = { 'content-type': 'text/event-stream', 'cache-control': 'no-store', 'x-accel-buffering': 'no' };
/** How many characters may gather before they are written. */
const BATCH_SIZE = 16 * 1024;

/**
 * Begins an event stream, and keeps it alive. Events that come in one turn of the event loop are written together, so
 * a replay costs few writes.
 */
export class EventWriter implements Disposable {
  readonly #req: ServerRequest;
  readonly #keepAlive: number;
  #batch = '';
  #flushing: NodeJS.Immediate | undefined = undefined;
  #timer: OneShotTimer;
  /** The number of the latest event, if it was left out and the client has not been told to continue after it. */
  #skipped: number | undefined = undefined;
  #isOpen = true;

  constructor(req: ServerRequest, self: Self, { keepAlive, retry }: { keepAlive: number; retry?: number | undefined }) {
    this.#req = req;
    this.#keepAlive = keepAlive;
    req.streamReply(200, HEADERS);
    this.#timer = new OneShotTimer(keepAlive, () => this.#onKeepAlive());
    // Some proxies pass the headers on only with the first bytes of the body.
    this.write({ comment: 'open', retry });
    self.own(this);
  }

  /** While the client is behind, a promise that resolves when it catches up. Otherwise undefined. */
  get room(): Promise<void> | undefined {
    return this.#req.response.room;
  }

  write(event: ServerSentEvent): void {
    if (!this.#isOpen) return;
    this.#batch += encodeEvent(event);
    this.#skipped = undefined;
    if (this.#batch.length >= BATCH_SIZE) this.#flush();
    else this.#flushing ??= setImmediate(() => this.#flush());
  }

  /**
   * Notes an event that was left out. Its id goes with the next comment, without data, so a browser dispatches nothing.
   * Otherwise a reader that is shown few events would seem to be far behind when it reconnects.
   */
  skip(seq: number): void {
    this.#skipped = seq;
  }

  end(): void {
    if (this.#skipped !== undefined) this.write({ id: this.#skipped });
    if (this.#isOpen) this.#flush(true);
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.#isOpen = false;
    this.#timer.cancel();
    clearImmediate(this.#flushing);
  }

  #onKeepAlive(): void {
    this.#timer = new OneShotTimer(this.#keepAlive, () => this.#onKeepAlive());
    if (this.room === undefined) this.write({ comment: 'keep-alive', id: this.#skipped });
  }

  #flush(fin = false): void {
    clearImmediate(this.#flushing);
    this.#flushing = undefined;
    void this.#req.response.write(this.#batch, fin);
    this.#batch = '';
  }
}
