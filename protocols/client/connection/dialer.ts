import { backoffDelay, OneShotTimer } from '../../../runtime/internal.js';
import { type AskProxy, dial } from '../dial/dial.js';
import type { ClientError } from '../errors.js';
import type { Destination } from '../options.js';

export type Dialled = Awaited<ReturnType<typeof dial>>;

export interface DialerHost extends Destination {
  readonly askProxy: AskProxy;
  /** Called outside the connection's turn, with the outcome of an attempt. */
  onDialled(outcome: Dialled | ClientError): void;
}

/** A connection's attempts to reach its origin, and the waits between them. */
export class Dialer implements Disposable {
  /** The attempts that have failed in a row. */
  failures = 0;
  readonly #host: DialerHost;
  #attempt: AbortController | undefined = undefined;
  #notBefore = 0;
  #wait: OneShotTimer | undefined = undefined;

  constructor(host: DialerHost) {
    this.#host = host;
  }

  get isBusy(): boolean {
    return this.#attempt !== undefined;
  }

  /** Makes an attempt, once the wait after the last failure has passed. */
  start(): void {
    if (this.#attempt !== undefined) return;
    const attempt = new AbortController();
    const finish = (outcome: Dialled | ClientError) => {
      if (!attempt.signal.aborted) this.#host.onDialled(outcome);
      else if ('stream' in outcome) outcome.stream.destroy();
    };
    const begin = () => dial(this.#host, this.#host.askProxy, attempt.signal).then(finish, finish);
    this.#attempt = attempt;
    const left = this.#notBefore - performance.now();
    if (left > 0) this.#wait = new OneShotTimer(left, begin);
    else begin();
  }

  /** Cancels the current attempt, once its outcome has been handled or is no longer wanted. */
  stop(): void {
    this.#wait?.cancel();
    this.#attempt?.abort();
    this.#attempt = undefined;
  }

  /** Counts a failure, and returns false if the `retry` limit is exceeded. */
  noteFailure(): boolean {
    const { backoff, retry } = this.#host.settings;
    this.#notBefore = performance.now() + backoffDelay(backoff, this.failures, Math.random());
    return ++this.failures <= retry;
  }

  [Symbol.dispose](): void {
    this.stop();
  }
}
