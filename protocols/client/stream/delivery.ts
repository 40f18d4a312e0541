import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import {
  duration,
  type Meter,
  mayContinue,
  OneShotTimer,
  type Process,
  parseOptions,
} from '../../../runtime/internal.js';
import { ClientError } from '../errors.js';

/** How much may wait for its reader, in a mailbox or here, before no more is taken from the network. */
const WINDOW = 64 * 1024;
/** What a message weighs besides its bytes. */
const OVERHEAD = 128;

const waitSchema = z.strictObject({ timeout: duration.default(Infinity) });

/** Whoever fills a delivery. */
export interface Source {
  /** A message has been read, or the flow has been raised. */
  onRead(): void;
}

/** One message on its way, which counts against the window until it is taken. */
class QueuedMessage<Message> implements Meter {
  readonly message: Message;
  next: QueuedMessage<Message> | undefined = undefined;
  readonly #weight: number;
  readonly #delivery: Delivery<Message>;

  constructor(delivery: Delivery<Message>, message: Message, weight: number) {
    this.message = message;
    this.#weight = weight;
    this.#delivery = delivery;
  }

  taken(): void {
    this.#delivery.onTaken(this.#weight);
  }
}

/** A stream's messages on their way to their reader: a process's mailbox, or code that awaits them. */
export class Delivery<Message> {
  readonly replyTo: Process | undefined;
  /** Whether the last message has been given. */
  isEnded = false;
  readonly #source: Source;
  #credit: number;
  #weight = 0;
  #first: QueuedMessage<Message> | undefined = undefined;
  #last: QueuedMessage<Message> | undefined = undefined;
  #error: ClientError | undefined = undefined;
  #wake: (() => void) | undefined = undefined;

  constructor(source: Source, replyTo?: Process, flow = Infinity) {
    this.#source = source;
    this.replyTo = replyTo;
    this.#credit = flow;
  }

  get isFull(): boolean {
    return this.#weight >= WINDOW || this.#credit <= 0;
  }

  /** `size` is given for a message that carries part of a body, and spends flow. */
  push(message: Message, size?: number): void {
    if (this.isEnded) return;
    const weight = OVERHEAD + (size ?? 0);
    const parcel = new QueuedMessage(this, message, weight);
    this.#weight += weight;
    if (size !== undefined) this.#credit--;
    if (this.replyTo !== undefined) {
      this.replyTo.deliver(message, parcel);
      return;
    }
    if (this.#last === undefined) this.#first = parcel;
    else this.#last.next = parcel;
    this.#last = parcel;
    this.#notify();
  }

  /** The reader gets what is queued, and then the end, or `error`. A mailbox gets `message` for that. */
  end(error?: ClientError, message?: Message): void {
    if (this.isEnded) return;
    if (this.replyTo !== undefined && message !== undefined) this.push(message);
    this.isEnded = true;
    this.#error = error;
    this.#notify();
  }

  /** The reader gets nothing but `error`. */
  abort(error: ClientError): void {
    this.#first = undefined;
    this.#last = undefined;
    this.isEnded = true;
    this.#error = error;
    this.#notify();
  }

  grant(messages: number): void {
    if (!(Number.isInteger(messages) && messages > 0))
      throw new OptionsError('updateFlow takes a whole number above 0');
    this.#credit += messages;
    this.#source.onRead();
  }

  onTaken(weight: number): void {
    this.#weight -= weight;
    this.#source.onRead();
  }

  /** The next message if there is one. After the last it throws the error, if there is one. */
  take(): Message | undefined {
    const parcel = this.#first;
    if (this.replyTo !== undefined)
      throw new OptionsError('This stream has a replyTo, so its messages cannot be awaited');
    if (parcel === undefined && this.#error !== undefined) throw this.#error;
    this.#first = parcel?.next;
    if (this.#first === undefined) this.#last = undefined;
    parcel?.taken();
    return parcel?.message;
  }

  /** Resolves when `take` may have something new. */
  changed(): Promise<void> {
    if (this.#wake !== undefined) throw new OptionsError('This stream is being awaited already; await that first');
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  async next(options?: { timeout?: number }): Promise<Message | undefined> {
    const timeout = options === undefined ? Infinity : parseOptions('next', waitSchema, options).timeout;
    if (this.#first === undefined && !this.isEnded && this.replyTo === undefined) {
      const changed = this.changed();
      const timer = new OneShotTimer(timeout, () => this.#notify());
      await changed;
      timer.cancel();
    } else if (!mayContinue()) {
      // A loop that reads on past the end must still give way to the rest of the program.
      await new Promise(setImmediate);
    }
    const message = this.take();
    if (message !== undefined || this.isEnded) return message;
    throw new ClientError('TIMEOUT', `No message came within ${timeout} ms`, { processed: 'maybe' });
  }

  #notify(): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.();
  }
}
