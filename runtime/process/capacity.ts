import { z } from 'zod';
import { ProcessError } from '../errors.js';
import { eventChannel } from '../events.js';
import { log } from '../logger.js';
import { limit } from '../options.js';
import { reportCrash } from './crash-report.js';
import { Mailbox, type Meter } from './mailbox.js';
import type { Process } from './process.js';
import { Envelope, plain } from './signals.js';
import { traceDrop } from './trace.js';
import type { MailboxOptions, Pid } from './types.js';

export const mailboxSchema = z.strictObject({
  capacity: limit(),
  overflow: z.enum(['wait', 'drop_oldest', 'drop_newest', 'exit']),
});

/** Published on `remuda:mailbox:dropped` for each message that a full mailbox drops. */
export interface DropEvent {
  readonly pid: Pid;
  readonly message: unknown;
}

const publishDrop = eventChannel<DropEvent>('mailbox:dropped');

/**
 * Enforces a mailbox's capacity. Only messages from `send` are counted or dropped, so signals and a socket's messages
 * always arrive.
 */
export class Capacity implements Meter {
  dropped = 0;
  readonly #process: Process;
  readonly #options: MailboxOptions;
  #count = 0;
  /** Senders that wait for room. Their messages are already queued, so order is kept even if they do not await. */
  #senders: Mailbox | undefined = undefined;

  constructor(process: Process, options: MailboxOptions) {
    this.#process = process;
    this.#options = options;
  }

  get waitingSenders(): number {
    return this.#senders?.size ?? 0;
  }

  admit(message: unknown): Promise<void> | undefined {
    const { capacity, overflow } = this.#options;
    const process = this.#process;
    if (this.#count < capacity) return this.#queue(message);
    if (overflow === 'wait') {
      this.#queue(message);
      this.#senders ??= new Mailbox();
      return new Promise((resolve) => this.#senders?.push(resolve));
    }
    if (overflow === 'exit') {
      const error = this.#fullError();
      if (process.onStart === undefined) reportCrash(process, error);
      process.end({ kind: 'error', error });
    } else if (overflow === 'drop_newest') {
      this.#drop(message);
    } else {
      const oldest = process.mailbox?.shiftMetered();
      this.#queue(message);
      this.#drop(oldest);
    }
    return undefined;
  }

  taken(): void {
    this.#count--;
    if (this.waitingSenders > 0) this.#releaseSender();
  }

  /** Releases the waiting senders, because the process has ended. */
  close(): void {
    while (this.waitingSenders > 0) this.#releaseSender();
  }

  #queue(message: unknown): undefined {
    this.#count++;
    this.#process.deliver(message, this);
  }

  #releaseSender(): void {
    const resolve = this.#senders?.shift() as () => void;
    resolve();
  }

  #drop(message: unknown): void {
    const process = this.#process;
    // Log only the 1st, 10th, 100th… drop, so that a flood of messages does not flood the log.
    if (Number.isInteger(Math.log10(++this.dropped))) {
      log(
        'warn',
        { process: String(process), dropped: this.dropped },
        `The mailbox of ${process} is full, and is dropping messages`,
      );
    }
    if (message instanceof Envelope) message.dropped(() => this.#fullError());
    traceDrop(process, message);
    publishDrop({ pid: process, message: plain(message) });
  }

  #fullError(): ProcessError {
    return new ProcessError(
      'MAILBOX_FULL',
      `The mailbox of ${this.#process} is at its capacity of ${this.#options.capacity}`,
    );
  }
}
