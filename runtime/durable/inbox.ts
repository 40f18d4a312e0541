import type { StoreError } from '../errors.js';
import { OneShotTimer } from '../process/timers.js';
import { type InboxPage, MessageWork } from './job-work.js';
import { type MessageRow, PAGE_SIZE } from './stores/backend.js';
import type { WorkHost } from './work.js';

const PAGE_LENGTH = 256;

/** What an inbox needs of its activation. */
export interface InboxSink {
  onMessages(work: readonly MessageWork[]): void;
  onStoreFailure(error: StoreError): void;
}

/**
 * Reads the messages that other actors have sent, a page at a time. It reads the next page only when the turns of the
 * last are on disk, so no message is given twice.
 */
export class Inbox {
  /** Whether a page is being read or handled. */
  isBusy = false;
  readonly #host: WorkHost;
  readonly #sink: InboxSink;
  /** Whether messages may have arrived since the last read began. */
  #isStale = false;
  #isClosed = false;
  #retryAt = Infinity;
  #timer: OneShotTimer | undefined = undefined;

  constructor(host: WorkHost, sink: InboxSink) {
    this.#host = host;
    this.#sink = sink;
  }

  get retryAt(): number {
    return this.#retryAt;
  }

  check(): void {
    this.#isStale = this.isBusy;
    if (this.isBusy || this.#isClosed) return;
    this.isBusy = true;
    const {
      address,
      settings: { store, type },
    } = this.#host;
    store
      .use((backend) => backend.inbox({ type, key: address.id }, Date.now(), PAGE_LENGTH))
      .then(
        (rows) => this.#onRead(this.#isClosed ? [] : rows),
        (error) => this.#sink.onStoreFailure(error),
      );
  }

  /** Reads nothing more. What is left stays in the store. */
  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
  }

  #onRead(rows: readonly MessageRow[]): void {
    const size = rows.reduce((sum, { args }) => sum + args.length, 0);
    this.#isStale ||= rows.length === PAGE_LENGTH || size >= PAGE_SIZE;
    let left = rows.length;
    const page: InboxPage = {
      blocked: new Set(),
      retryAt: Infinity,
      onCommitted: () => --left === 0 && this.#onHandled(page.retryAt),
    };
    if (left === 0) this.#onHandled(Infinity);
    this.#sink.onMessages(rows.map((row) => new MessageWork(this.#host, row, page)));
  }

  #onHandled(retryAt: number): void {
    this.isBusy = false;
    if (retryAt < this.#retryAt && !this.#isClosed) this.#checkAt(retryAt);
    if (this.#isStale) this.check();
  }

  #checkAt(time: number): void {
    this.#retryAt = time;
    this.#timer?.cancel();
    this.#timer = new OneShotTimer(time - Date.now(), () => {
      // A timer can fire a millisecond early by the wall clock, and the message would then not be given.
      if (Date.now() < time) return this.#checkAt(time);
      this.#retryAt = Infinity;
      this.check();
    });
  }
}
