import { z } from 'zod';
import { ProcessError } from '../../runtime/errors.js';
import { eventChannel } from '../../runtime/events.js';
import { duration, limit } from '../../runtime/options.js';
import { reportCrash } from '../../runtime/process/crash-report.js';
import type { Meter } from '../../runtime/process/mailbox.js';
import { unowned } from '../../runtime/process/ownership.js';
import { Gate, type Process } from '../../runtime/process/process.js';
import { Alarm } from '../../runtime/process/timers.js';
import type { Pid } from '../../runtime/process/types.js';
import type { Address } from '../../transports/socket-types.js';

/** How far a client may fall behind: the messages in its handler's mailbox and the bytes unsent, together. */
export interface BacklogOptions {
  /** In bytes. Default: 8 MiB. */
  readonly limit?: number;
  /** At the limit: close the client, drop what is sent to it, or make senders wait. Default: `close`. */
  readonly policy?: 'close' | 'drop' | 'wait';
  /** From half the limit, a sender that awaits waits this long for the client to catch up. Default: 2000. */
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

/** Where a handler's output waits for its client. */
export interface Outlet {
  readonly peer: Address;
  readonly unsent: number;
  readonly isCongested: boolean;
  /** Calls back once, when it is congested no more. */
  whenSent(callback: () => void): void;
}

/** Senders that wait for one client to catch up. */
interface Hold {
  readonly promise: Promise<void>;
  readonly release: () => void;
  readonly alarm: Alarm;
}

/**
 * Stands before the mailbox of a process that serves one client. The policy applies only while that client is not
 * reading, so a burst that it has had no chance to read costs it nothing.
 */
export class Backlog extends Gate {
  readonly #process: Process;
  readonly #outlet: Outlet;
  readonly #settings: BacklogSettings;
  readonly #maxMailbox: number;
  readonly #owner: { onOverflow(): void };
  #count = 0;
  #queued = 0;
  /** `behind` has used up the senders' patience, and `over` has reached the limit. Catching up undoes both. */
  #state: 'level' | 'behind' | 'over' | 'closed' = 'level';
  #hold: Hold | undefined = undefined;
  #isWatching = false;

  constructor(
    process: Process,
    outlet: Outlet,
    settings: BacklogSettings,
    maxMailbox: number,
    owner: { onOverflow(): void },
  ) {
    super();
    this.#process = process;
    this.#outlet = outlet;
    this.#settings = settings;
    this.#maxMailbox = maxMailbox;
    this.#owner = owner;
  }

  get size(): number {
    return this.#queued + this.#outlet.unsent;
  }

  admit(message: unknown): Promise<void> | undefined {
    if (!this.#allows(this.size)) return undefined;
    if (this.#count >= this.#maxMailbox) return void this.#crash();
    const weight = weightOf(message);
    this.#count++;
    this.#queued += weight;
    this.#process.deliver(message, new Weight(this, weight));
    const { limit, policy } = this.#settings;
    if (policy === 'wait' ? this.size > limit : this.size > limit / 2 && this.#state === 'level')
      this.#hold ??= this.#holdBack();
    return this.#hold?.promise;
  }

  /** Whether the handler's own write may go ahead. The mailbox is left out, since writing is what empties it. */
  allowsWrite(): boolean {
    return this.#allows(this.#outlet.unsent);
  }

  onTaken(weight: number): void {
    this.#count--;
    this.#queued -= weight;
    this.#review();
  }

  /** The client will be sent nothing more, and nobody should wait for it. */
  close(): void {
    this.#state = 'closed';
    this.#release();
  }

  #allows(size: number): boolean {
    const { limit, policy } = this.#settings;
    if (size <= limit || !this.#outlet.isCongested) return this.#state !== 'closed';
    if (this.#state === 'closed') return false;
    if (this.#state !== 'over') {
      this.#state = 'over';
      publish({ pid: this.#process, peer: this.#outlet.peer, size, policy });
      if (policy !== 'wait') this.#release();
      this.#review();
    }
    if (policy === 'close') {
      this.close();
      this.#owner.onOverflow();
    }
    return policy === 'wait';
  }

  #holdBack(): Hold {
    const { patience, policy } = this.#settings;
    let release = (): void => {};
    const promise = new Promise<void>((resolve) => {
      release = resolve;
    });
    const giveUp = () => {
      if (this.#state === 'level') this.#state = 'behind';
      this.#release();
    };
    return { promise, release, alarm: unowned(() => new Alarm(policy === 'wait' ? Infinity : patience, giveUp)) };
  }

  #review(): void {
    if (this.#state === 'closed' || (this.#state === 'level' && this.#hold === undefined)) return;
    const outlet = this.#outlet;
    if (this.size <= this.#settings.limit / 4 || (this.#count === 0 && !outlet.isCongested)) {
      this.#state = 'level';
      this.#release();
    } else if (outlet.isCongested && !this.#isWatching) {
      this.#isWatching = true;
      outlet.whenSent(() => {
        this.#isWatching = false;
        this.#review();
      });
    }
  }

  #release(): void {
    this.#hold?.alarm.cancel();
    this.#hold?.release();
    this.#hold = undefined;
  }

  #crash(): void {
    const process = this.#process;
    const error = new ProcessError('MAILBOX_FULL', `${this.#maxMailbox} messages wait for ${process} (maxMailbox)`);
    reportCrash(process, error);
    process.end({ kind: 'error', error });
  }
}

class Weight implements Meter {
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
