/** What a mailbox returns when it has nothing to give. Any other value, `undefined` included, is a message. */
export const NOTHING: unique symbol = Symbol('nothing');

export type Match = (message: unknown) => boolean;

/** A message that counts against its sender until it leaves the mailbox. This gives the sender backpressure. */
export abstract class MeteredMessage {
  abstract taken(): void;
}

/** Keeps count of the messages that a capacity applies to. */
export interface Meter {
  taken(): void;
}

class Slot {
  readonly message: unknown;
  readonly meter: Meter | undefined;
  next: Slot | undefined = undefined;

  constructor(message: unknown, meter: Meter | undefined) {
    this.message = message;
    this.meter = meter;
  }
}

/** How far one match has searched: it has refused every message up to and including `passed`. */
class Bookmark {
  readonly match: Match | typeof METERED;
  passed: Slot | undefined = undefined;
  lastTaken: unknown = NOTHING;

  constructor(match: Match | typeof METERED) {
    this.match = match;
  }
}

/** Stands for a match that accepts the messages that have a meter, which are those that a capacity counts. */
const METERED: unique symbol = Symbol('metered');
/** A mailbox shorter than this is always searched from its start, which is cheap and works with any match. */
const LONG = 64;
const MAX_BOOKMARKS = 8;

/** A process's queue of messages, with selective removal that looks at each message once per match. */
export class Mailbox {
  size = 0;
  #first: Slot | undefined = undefined;
  #last: Slot | undefined = undefined;
  /** The most recently used bookmark comes last. */
  #bookmarks: Bookmark[] | undefined = undefined;

  push(message: unknown, meter?: Meter): void {
    const slot = new Slot(message, meter);
    if (this.#last === undefined) this.#first = slot;
    else this.#last.next = slot;
    this.#last = slot;
    this.size++;
  }

  /** Takes the oldest message. */
  shift(): unknown {
    return this.#first === undefined ? NOTHING : this.#take(undefined, this.#first);
  }

  /** Takes the oldest message that has a meter. */
  shiftMetered(): unknown {
    return this.#scan(this.#bookmark(METERED));
  }

  /** Takes the oldest message that `match` accepts. */
  search(match: Match): unknown {
    const bookmark = this.#bookmark(match);
    if (this.size < LONG || isBookmarkStale(bookmark, match)) bookmark.passed = undefined;
    return this.#scan(bookmark);
  }

  /** Resumes a search that found nothing. */
  resumeSearch(match: Match): unknown {
    return this.#scan(this.#bookmark(match));
  }

  /** Takes the oldest message that `match` accepts, and keeps no bookmark. */
  remove(match: Match): unknown {
    return this.#scan(new Bookmark(match));
  }

  /** Takes every message that `match` accepts, in one pass. */
  removeAll(match: Match): unknown[] {
    const bookmark = new Bookmark(match);
    const taken: unknown[] = [];
    for (let message = this.#scan(bookmark); message !== NOTHING; message = this.#scan(bookmark)) taken.push(message);
    return taken;
  }

  #bookmark(match: Bookmark['match']): Bookmark {
    this.#bookmarks ??= [];
    const bookmarks = this.#bookmarks;
    const index = bookmarks.findLastIndex((bookmark) => bookmark.match === match);
    const bookmark = index === -1 ? new Bookmark(match) : (bookmarks.splice(index, 1)[0] as Bookmark);
    if (bookmarks.push(bookmark) > MAX_BOOKMARKS) bookmarks.shift();
    return bookmark;
  }

  #scan(bookmark: Bookmark): unknown {
    const { match } = bookmark;
    for (let slot = bookmark.passed ? bookmark.passed.next : this.#first; slot !== undefined; slot = slot.next) {
      if (match === METERED ? slot.meter !== undefined : match(slot.message)) {
        bookmark.lastTaken = slot.message;
        return this.#take(bookmark.passed, slot);
      }
      bookmark.passed = slot;
    }
    return NOTHING;
  }

  #take(previous: Slot | undefined, slot: Slot): unknown {
    if (previous === undefined) this.#first = slot.next;
    else previous.next = slot.next;
    if (this.#last === slot) this.#last = previous;
    if (--this.size === 0) this.#bookmarks = undefined;
    if (this.#bookmarks !== undefined) {
      for (const bookmark of this.#bookmarks) if (bookmark.passed === slot) bookmark.passed = previous;
    }
    const { message, meter } = slot;
    meter?.taken();
    if (message instanceof MeteredMessage) message.taken();
    return message;
  }
}

/**
 * A bookmark is valid only while its match gives the same answers. A match that closes over a changing value, such as
 * `(m) => m.id === wanted`, is detected when it refuses the message that it last accepted.
 */
function isBookmarkStale({ lastTaken }: Bookmark, match: Match): boolean {
  try {
    return lastTaken !== NOTHING && !match(lastTaken);
  } catch {
    return true;
  }
}
