import { Deadline } from '../../../../runtime/internal.js';

/** What a connection is waiting for. All but `sending`, which the socket times itself, are named for their limit. */
export type Phase =
  'requestTimeout' | 'bodyTimeout' | 'idleTimeout' | 'inactivityTimeout' | 'halfCloseTimeout' | 'idleGrace' | 'sending';

export type Timeouts = Readonly<Record<Exclude<Phase, 'idleGrace' | 'sending'>, number>>;

/** The one timer of an HTTP/1 connection, which at any moment waits for one thing. */
export class PhaseTimer implements Disposable {
  phase: Phase | undefined = undefined;
  idleGrace = 0;
  readonly #deadline: Deadline;
  #progressed = false;

  constructor(expire: () => void) {
    this.#deadline = new Deadline(expire);
  }

  /** Whether the time is up. It may have been set again while the news of that was in the mailbox. */
  get hasExpired(): boolean {
    return this.phase !== 'sending' && !this.#deadline.isSet;
  }

  /** Notes that a request or response has moved on, which starts the time afresh. The bytes of a head do not. */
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
