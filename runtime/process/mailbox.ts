/** What a mailbox returns when it has nothing to give. Any other value, `undefined` included, is a message. */
export const NOTHING: unique symbol = Symbol('nothing');

export type Match = (message: unknown) => boolean;

/** A message that counts against its sender until it leaves the mailbox. This is how a source feels backpressure. */
export abstract class MeteredMessage {
  abstract taken(): void;
}

class Slot {
  readonly message: unknown;
  next: Slot | undefined = undefined;

  constructor(message: unknown) {
    this.message = message;
  }
}

/** A process's queue of messages, with selective removal. */
export class Mailbox {
  size = 0;
  #first: Slot | undefined = undefined;
  #last: Slot | undefined = undefined;
  /** The last slot that the search in progress has passed over. */
  #passed: Slot | undefined = undefined;

  push(message: unknown): void {
    const slot = new Slot(message);
    if (this.#last === undefined) this.#first = slot;
    else this.#last.next = slot;
    this.#last = slot;
    this.size++;
  }

  /** Takes the oldest message. */
  shift(): unknown {
    return this.#first === undefined ? NOTHING : this.#take(undefined, this.#first);
  }

  /** Takes the oldest message that `match` accepts. */
  search(match: Match): unknown {
    this.#passed = undefined;
    return this.resumeSearch(match);
  }

  /** Goes on with a search that found nothing, so that a waiting process looks at each message once. */
  resumeSearch(match: Match): unknown {
    for (let slot = this.#passed ? this.#passed.next : this.#first; slot !== undefined; slot = slot.next) {
      if (match(slot.message)) return this.#take(this.#passed, slot);
      this.#passed = slot;
    }
    return NOTHING;
  }

  /** Takes the oldest message that `match` accepts, and leaves the search in progress where it is. */
  remove(match: Match): unknown {
    let previous: Slot | undefined;
    for (let slot = this.#first; slot !== undefined; slot = slot.next) {
      if (match(slot.message)) return this.#take(previous, slot);
      previous = slot;
    }
    return NOTHING;
  }

  #take(previous: Slot | undefined, slot: Slot): unknown {
    if (previous === undefined) this.#first = slot.next;
    else previous.next = slot.next;
    if (this.#last === slot) this.#last = previous;
    if (this.#passed === slot) this.#passed = previous;
    this.size--;
    const { message } = slot;
    if (message instanceof MeteredMessage) message.taken();
    return message;
  }
}
