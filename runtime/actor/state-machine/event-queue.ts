import { Mailbox } from '../../process/mailbox.js';
import { Envelope } from '../../process/signals.js';
import type { ActorProcess } from '../actor-process.js';
import type { MachineEvent } from './events.js';

/**
 * The events that a machine handles before any message. They wait at the front of its mailbox, so that each is an
 * ordinary turn of the process: other processes run in between, and a call is traced, dropped and reported as any is.
 *
 * The queue is itself a message, which stands behind its last event. Its turn is the time for a timeout of zero.
 */
export class EventQueue extends Envelope {
  #isInMailbox = false;

  /** Puts `events`, in their order, ahead of those already queued. */
  prepend(process: ActorProcess, events: readonly MachineEvent[]): void {
    process.mailbox ??= new Mailbox();
    if (!this.#isInMailbox) process.mailbox.unshift(this);
    this.#isInMailbox = true;
    for (const event of events.toReversed()) process.mailbox.unshift(event);
  }

  /** Called when the process has taken the queue itself from its mailbox. */
  onEmpty(): void {
    this.#isInMailbox = false;
  }

  describe(): object {
    return { type: 'end of inserted events' };
  }
}
