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

/** How many bytes may wait for the reader, in a mailbox or here, before reading from the network pauses. */
const WINDOW = 64 * 1024;
/** The size that each message counts as, in addition to its bytes. */
const OVERHEAD = 128;

const waitSchema = z.strictObject({ timeout: duration.default(Infinity) });

/** The producer of a delivery's messages. */
export interface Source {
  /** Called when a message has been read, or `updateFlow` has granted more credit. */
  onRead(): void;
}

/** An undelivered or unread message. It counts against the window until the reader takes it. */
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

/** Delivers a stream's messages to their reader, which is a process's mailbox or code that awaits them. */
export class Delivery<Message> {
  readonly replyTo: Process | undefined;
  /** Whether the last message has been pushed. */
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

  /** `size` is given for a message that carries part of a body. Such a message uses one unit of flow credit. */
  push(message: Message, size?: number): void {
    if (this.isEnded) return;
    const weight = OVERHEAD + (size ?? 0);
    const queued = new QueuedMessage(this, message, weight);
    this.#weight += weight;
    if (size !== undefined) this.#credit--;
    if (this.replyTo !== undefined) {
      this.replyTo.deliver(message, queued);
      return;
    }
    if (this.#last === undefined) this.#first = queued;
    else this.#last.next = queued;
    this.#last = queued;
    this.#notify();
  }

  /**
   * Ends the delivery after the queued messages. An awaiting reader then gets `error`, and a mailbox gets `message`.
   */
  end(error?: ClientError, message?: Message): void {
    if (this.isEnded) return;
    if (this.replyTo !== undefined && message !== undefined) this.push(message);
    this.isEnded = true;
    this.#error = error;
    this.#notify();
  }

  /** Discards the queued messages, so that an awaiting reader gets only `error`. */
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

  /** Takes the next message, if any. Once the queue is empty, it throws if the delivery ended with an error. */
  take(): Message | undefined {
    const queued = this.#first;
    if (this.replyTo !== undefined)
      throw new OptionsError('This stream has a replyTo, so its messages cannot be awaited');
    if (queued === undefined && this.#error !== undefined) throw this.#error;
    this.#first = queued?.next;
    if (this.#first === undefined) this.#last = undefined;
    queued?.taken();
    return queued?.message;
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
      // Yield to the event loop, so that a loop that keeps reading past the end cannot starve the program.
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
