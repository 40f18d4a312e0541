import { Deadline } from '../../../../runtime/internal.js';

/**
 * What a connection is waiting for. Each phase is named after its timeout, except `sending`, which the socket times.
 */
export type Phase =
  'requestTimeout' | 'bodyTimeout' | 'idleTimeout' | 'inactivityTimeout' | 'halfCloseTimeout' | 'idleGrace' | 'sending';

export type Timeouts = Readonly<Record<Exclude<Phase, 'idleGrace' | 'sending'>, number>>;

/** The single timer of an HTTP/1 connection. It times whichever phase the connection is in. */
export class PhaseTimer implements Disposable {
  phase: Phase | undefined = undefined;
  idleGrace = 0;
  readonly #deadline: Deadline;
  #progressed = false;

  constructor(expire: () => void) {
    this.#deadline = new Deadline(expire);
  }

  /** Whether the timeout still stands. The timer may have been restarted while its message waited in the mailbox. */
  get hasExpired(): boolean {
    return this.phase !== 'sending' && !this.#deadline.isSet;
  }

  /** Records progress on a request or response, which restarts the timeout. Part of a request head is not progress. */
  progress(): void {
    this.#progressed = true;
  }

  enter(phase: Phase, limits: Timeouts): void {
    if (phase === this.phase && !this.#progressed) return;
    this.phase = phase;
    this.#progressed = false;
    if (phase === 'sending') this.#deadline.clear();
    else this.#deadline.set(phase === 'idleGrace' ? this.idleGrace : limits[phase]);
  }

  [Symbol.dispose](): void {
    this.#deadline[Symbol.dispose]();
  }
}
