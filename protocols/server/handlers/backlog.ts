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

/** Limits how far a client may fall behind. The backlog is its handler's queued messages plus its unsent bytes. */
export interface BacklogOptions {
  /** In bytes. Default: 8 MiB. */
  readonly limit?: number;
  /** What happens at the limit: close the connection, drop messages, or make senders wait. Default: `close`. */
  readonly policy?: 'close' | 'drop' | 'wait';
  /**
   * Once the backlog passes half the limit, the client must consume a quarter of the limit every `patience`
   * milliseconds. Senders wait in the meantime. Default: 2000.
   */
  readonly patience?: number;
}

export const backlogSchema = z.lazy(() =>
  z
    .strictObject({
      limit: limit().default(8 * 1024 * 1024),
      policy: z.enum(['close', 'drop', 'wait']).default('close'),
      patience: duration.default(2000),
    })
    .prefault({}),
);

export type BacklogSettings = Required<BacklogOptions>;

/** Published on `remuda:backlog:overflow` when a client reaches its limit, and not again until it has caught up. */
export interface OverflowEvent {
  readonly pid: Pid;
  readonly peer: Address;
  readonly size: number;
  readonly policy: BacklogSettings['policy'];
}

const publish = eventChannel<OverflowEvent>('backlog:overflow');

/** The server's limits, which apply whatever the backlog's `patience` is. */
interface HardLimits {
  readonly maxMailbox: number;
  readonly maxSendQueue: number;
}

/**
 * Filters the messages sent to a process that serves one client. When the backlog passes half the limit, a probation
 * period of `patience` milliseconds begins, and senders that await are held back. The policy applies only to a client
 * that reads too little in that period, so a burst does not harm a client that keeps reading.
 */
export class Backlog extends SendFilter {
  readonly #process: Process;
  readonly #output: OutputQueue;
  readonly #settings: BacklogSettings;
  readonly #hardLimits: HardLimits;
  readonly #owner: { onOverflow(): void };
  #count = 0;
  #queued = 0;
  /** A client is `behind` once it fails probation, and `over` once it reaches the limit. Catching up resets both. */
  #state: 'level' | 'behind' | 'over' | 'closed' = 'level';
  #probation: { readonly timer: OneShotTimer; taken: number } | undefined = undefined;
  #hold: { readonly promise: Promise<void>; readonly release: () => void } | undefined = undefined;
  #isWatching = false;
  #isSending = false;

  constructor(
    process: Process,
    output: OutputQueue,
    settings: BacklogSettings,
    hardLimits: HardLimits,
    owner: { onOverflow(): void },
  ) {
    super();
    this.#process = process;
    this.#output = output;
    this.#settings = settings;
    this.#hardLimits = hardLimits;
    this.#owner = owner;
  }

  get size(): number {
    return this.#queued + this.#output.unsent;
  }

  /**
   * Set while the process may be waiting on a send of its own, either to itself or to a process that is waiting for it.
   * Its mailbox cannot empty until that send completes. To avoid deadlock, senders are then held back only if the
   * client's output is congested.
   */
  set isSending(isSending: boolean) {
    this.#isSending = isSending;
    this.#review();
  }

  admit(message: unknown): Promise<void> | undefined {
    if (!this.#allows()) return undefined;
    if (this.#count >= this.#hardLimits.maxMailbox) return void this.#crash();
    const weight = estimateSize(message);
    this.#count++;
    this.#queued += weight;
    this.#process.deliver(message, new SizeMeter(this, weight));
    const { limit, policy } = this.#settings;
    if (this.size <= limit / 2) return this.#hold?.promise;
    this.#beginProbation();
    if (policy === 'wait' && this.size > limit) this.#noteOverflow();
    if ((policy === 'wait' ? this.size > limit : this.#state === 'level') && !this.#isBlockedOnSend) this.#holdBack();
    return this.#hold?.promise;
  }

  /** Whether the handler's own write may go ahead. The mailbox is not counted, since writing is what empties it. */
  allowsWrite(): boolean {
    const { unsent } = this.#output;
    if (unsent > this.#settings.limit / 2) this.#beginProbation();
    return this.#allows(unsent);
  }

  #allows(size = this.size): boolean {
    const { limit, policy } = this.#settings;
    if (this.#state === 'closed') return false;
    if (size <= limit || policy === 'wait' || !this.#output.isCongested) return true;
    const { maxMailbox, maxSendQueue } = this.#hardLimits;
    if (this.#state === 'level' && size <= limit + maxSendQueue && this.#count < maxMailbox) return true;
    this.overflow();
    return false;
  }

  /** Applies the policy to a client that has shown itself too slow, and has reached the limit. */
  overflow(): void {
    this.#noteOverflow();
    this.#release();
    if (this.#settings.policy !== 'close') return;
    this.close();
    this.#owner.onOverflow();
  }

  onTaken(weight: number): void {
    this.#count--;
    this.#queued -= weight;
    if (this.#probation !== undefined) this.#probation.taken += weight;
    this.#review();
  }

  /** The client will be sent nothing more, and nobody should wait for it. */
  close(): void {
    this.#enterState('closed');
  }

  get #isBlockedOnSend(): boolean {
    return this.#isSending && !this.#output.isCongested;
  }

  #noteOverflow(): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    publish({ pid: this.#process, peer: this.#output.peer, size: this.size, policy: this.#settings.policy });
  }

  #beginProbation(): void {
    const { patience, policy } = this.#settings;
    if (this.#probation !== undefined || this.#state !== 'level' || policy === 'wait') return;
    if (patience === 0) this.#state = 'behind';
    else this.#probation = { timer: unowned(() => new OneShotTimer(patience, () => this.#endProbation())), taken: 0 };
    this.#review();
  }

  /** Ends a probation period. A client that has consumed a quarter of the limit passes, and starts another period. */
  #endProbation(): void {
    const hasPassed = (this.#probation?.taken ?? 0) >= this.#settings.limit / 4 || this.#isBlockedOnSend;
    this.#probation = undefined;
    if (this.#state !== 'level') return;
    if (hasPassed) this.#beginProbation();
    else this.#enterState('behind');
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
    if (this.#state === 'closed' || (this.#state === 'level' && this.#probation === undefined)) return;
    const output = this.#output;
    if (this.size <= this.#settings.limit / 4 || (this.#count === 0 && !output.isCongested)) {
      this.#enterState('level');
    } else if (this.#isBlockedOnSend) {
      this.#release();
    } else if (output.isCongested && !this.#isWatching) {
      this.#isWatching = true;
      output.whenSent(() => {
        this.#isWatching = false;
        this.#review();
      });
    }
  }

  #enterState(state: 'level' | 'behind' | 'closed'): void {
    this.#state = state;
    this.#probation?.timer.cancel();
    this.#probation = undefined;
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
      `${this.#hardLimits.maxMailbox} messages wait for ${process} (maxMailbox)`,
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

/**
 * The bytes that a message counts for, besides its text and binary data. The real overhead is larger, but this is
 * enough for tiny messages to reach the backlog's limit before `maxMailbox`.
 */
const OVERHEAD = 128;
/** Roughly how many values of a message are inspected, so that estimating its size stays cheap. */
const MAX_VALUES = 64;

/** Estimates a message's size from its strings and binary data, including those in plain objects and arrays. */
function estimateSize(message: unknown): number {
  if (typeof message === 'string') return OVERHEAD + message.length;
  const values = [message];
  let weight = OVERHEAD;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    if (typeof value === 'string') weight += value.length;
    else if (ArrayBuffer.isView(value)) weight += value.byteLength;
    else if (Array.isArray(value)) values.push(...value.slice(0, Math.max(MAX_VALUES - values.length, 0)));
    else if (value?.constructor === Object && values.length < MAX_VALUES)
      values.push(...Object.values(value).slice(0, MAX_VALUES));
  }
  return weight;
}
