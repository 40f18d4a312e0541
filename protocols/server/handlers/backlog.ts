import { z } from 'zod';
import { type Pid, ProcessError } from '../../../runtime/index.js';
import {
  duration,
  eventChannel,
  ignore,
  limit,
  type Meter,
  OneShotTimer,
  type Process,
  reportCrash,
  SendFilter,
  unowned,
} from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { OutputQueue } from '../request/response/response.js';

/** How far a client may fall behind: the messages in its handler's mailbox and the bytes unsent, together. */
export interface BacklogOptions {
  /** In bytes. Default: 8 MiB. */
  readonly limit?: number;
  /** At the limit: close the client, drop what is sent to it, or make senders wait. Default: `close`. */
  readonly policy?: 'close' | 'drop' | 'wait';
  /** From half the limit, the time in which a client must take a quarter of it, while senders wait. Default: 2000. */
  readonly patience?: number;
}

export const backlogSchema = z
  .strictObject({
    limit: limit().default(8 * 1024 * 1024),
    policy: z.enum(['close', 'drop', 'wait']).default('close'),
    patience: duration.default(2000),
  })
  .prefault({});

export type BacklogSettings = Required<BacklogOptions>;

/** Published on `remuda:backlog:overflow` when a client reaches its limit, and not again until it has caught up. */
export interface OverflowEvent {
  readonly pid: Pid;
  readonly peer: Address;
  readonly size: number;
  readonly policy: BacklogSettings['policy'];
}

const publish = eventChannel<OverflowEvent>('backlog:overflow');

/** The server's limits, which hold however patient a backlog is. */
interface HardLimits {
  readonly maxMailbox: number;
  readonly maxSendQueue: number;
}

/**
 * Stands before the mailbox of a process that serves one client. From half the limit the client is on trial, and
 * senders that await are held back. The policy applies only to one that fails that trial, so a burst costs a client
 * that reads nothing.
 */
export class Backlog extends SendFilter {
  readonly #process: Process;
  readonly #outlet: OutputQueue;
  readonly #settings: BacklogSettings;
  readonly #ceilings: HardLimits;
  readonly #owner: { onOverflow(): void };
  #count = 0;
  #queued = 0;
  /** `behind` has failed its trial, and `over` has then reached the limit. Catching up undoes both. */
  #state: 'level' | 'behind' | 'over' | 'closed' = 'level';
  #trial: { readonly timer: OneShotTimer; taken: number } | undefined = undefined;
  #hold: { readonly promise: Promise<void>; readonly release: () => void } | undefined = undefined;
  #isWatching = false;
  #isSending = false;

  constructor(
    process: Process,
    outlet: OutputQueue,
    settings: BacklogSettings,
    ceilings: HardLimits,
    owner: { onOverflow(): void },
  ) {
    super();
    this.#process = process;
    this.#outlet = outlet;
    this.#settings = settings;
    this.#ceilings = ceilings;
    this.#owner = owner;
  }

  get size(): number {
    return this.#queued + this.#outlet.unsent;
  }

  /**
   * Set while the process may itself be waiting to send, to itself or to one that waits for it. Its mailbox cannot
   * empty until that is done, so nobody is then held back unless the client is at fault.
   */
  set isSending(isSending: boolean) {
    this.#isSending = isSending;
    this.#review();
  }

  admit(message: unknown): Promise<void> | undefined {
    if (!this.#allows()) return undefined;
    if (this.#count >= this.#ceilings.maxMailbox) return void this.#crash();
    const weight = weightOf(message);
    this.#count++;
    this.#queued += weight;
    this.#process.deliver(message, new SizeMeter(this, weight));
    const { limit, policy } = this.#settings;
    if (this.size <= limit / 2) return this.#hold?.promise;
    this.#beginTrial();
    if (policy === 'wait' && this.size > limit) this.#noteOverflow();
    if ((policy === 'wait' ? this.size > limit : this.#state === 'level') && !this.#isExcused) this.#holdBack();
    return this.#hold?.promise;
  }

  /** Whether the handler's own write may go ahead. The mailbox is left out, since writing is what empties it. */
  allowsWrite(): boolean {
    const { unsent } = this.#outlet;
    if (unsent > this.#settings.limit / 2) this.#beginTrial();
    return this.#allows(unsent);
  }

  #allows(size = this.size): boolean {
    const { limit, policy } = this.#settings;
    if (this.#state === 'closed') return false;
    if (size <= limit || policy === 'wait' || !this.#outlet.isCongested) return true;
    const { maxMailbox, maxSendQueue } = this.#ceilings;
    if (this.#state === 'level' && size <= limit + maxSendQueue && this.#count < maxMailbox) return true;
    this.#noteOverflow();
    this.#release();
    if (policy === 'close') {
      this.close();
      this.#owner.onOverflow();
    }
    return false;
  }

  onTaken(weight: number): void {
    this.#count--;
    this.#queued -= weight;
    if (this.#trial !== undefined) this.#trial.taken += weight;
    this.#review();
  }

  /** The client will be sent nothing more, and nobody should wait for it. */
  close(): void {
    this.#settle('closed');
  }

  get #isExcused(): boolean {
    return this.#isSending && !this.#outlet.isCongested;
  }

  #noteOverflow(): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    publish({ pid: this.#process, peer: this.#outlet.peer, size: this.size, policy: this.#settings.policy });
  }

  #beginTrial(): void {
    const { patience, policy } = this.#settings;
    if (this.#trial !== undefined || this.#state !== 'level' || policy === 'wait') return;
    if (patience === 0) this.#state = 'behind';
    else this.#trial = { timer: unowned(() => new OneShotTimer(patience, () => this.#judge())), taken: 0 };
    this.#review();
  }

  /** A client passes, for another while, if it has taken a quarter of the limit. */
  #judge(): void {
    const hasPassed = (this.#trial?.taken ?? 0) >= this.#settings.limit / 4 || this.#isExcused;
    this.#trial = undefined;
    if (this.#state !== 'level') return;
    if (hasPassed) this.#beginTrial();
    else this.#settle('behind');
    this.#review();
  }

  #holdBack(): void {
    if (this.#hold !== undefined) return;
    let release = ignore;
    const promise = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.#hold = { promise, release };
    this.#review();
  }

  #review(): void {
    if (this.#state === 'closed' || (this.#state === 'level' && this.#trial === undefined)) return;
    const outlet = this.#outlet;
    if (this.size <= this.#settings.limit / 4 || (this.#count === 0 && !outlet.isCongested)) {
      this.#settle('level');
    } else if (this.#isExcused) {
      this.#release();
    } else if (outlet.isCongested && !this.#isWatching) {
      this.#isWatching = true;
      outlet.whenSent(() => {
        this.#isWatching = false;
        this.#review();
      });
    }
  }

  #settle(state: 'level' | 'behind' | 'closed'): void {
    this.#state = state;
    this.#trial?.timer.cancel();
    this.#trial = undefined;
    this.#release();
  }

  #release(): void {
    this.#hold?.release();
    this.#hold = undefined;
  }

  #crash(): void {
    const process = this.#process;
    const error = new ProcessError(
      'MAILBOX_FULL',
      `${this.#ceilings.maxMailbox} messages wait for ${process} (maxMailbox)`,
    );
    reportCrash(process, error);
    process.end({ kind: 'error', error });
  }
}

class SizeMeter implements Meter {
  readonly #backlog: Backlog;
  readonly #weight: number;

  constructor(backlog: Backlog, weight: number) {
    this.#backlog = backlog;
    this.#weight = weight;
  }

  taken(): void {
    this.#backlog.onTaken(this.#weight);
  }
}

/** What a message costs besides its text and bytes. Real ones weigh more, and this keeps tiny ones within `maxMailbox`. */
const OVERHEAD = 128;
/** A message is looked into this far, so that weighing one stays cheap whatever it refers to. */
const MOST_VALUES = 64;

/** About how many bytes a message holds: its text and bytes, and those of the plain objects and arrays in it. */
function weightOf(message: unknown): number {
  if (typeof message === 'string') return OVERHEAD + message.length;
  const values = [message];
  let weight = OVERHEAD;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === 'string') weight += value.length;
    else if (ArrayBuffer.isView(value)) weight += value.byteLength;
    else if (Array.isArray(value)) values.push(...value.slice(0, Math.max(MOST_VALUES - values.length, 0)));
    else if (value?.constructor === Object && values.length < MOST_VALUES)
      values.push(...Object.values(value).slice(0, MOST_VALUES));
  }
  return weight;
}
