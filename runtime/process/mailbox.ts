/** What a mailbox returns when it has nothing to give. Any other value, `undefined` included, is a message. */
export const NOTHING: unique symbol = Symbol('nothing');

export type Match = (message: unknown) => boolean;

/** A message that counts against its sender until it leaves the mailbox. This gives the sender backpressure. */
export abstract class MeteredMessage {
  abstract taken(): void;
}

/** Keeps count of some of a mailbox's messages, such as those that a capacity applies to. */
export interface Meter {
  /** If true, a full mailbox never drops these messages. */
  readonly isExempt?: boolean;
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

/** How far one search has come: it has refused every message up to and including `passed`. */
class Bookmark {
  readonly key: Match | typeof METERED | typeof UNCACHED;
  passed: Slot | undefined = undefined;

  constructor(key: Bookmark['key']) {
    this.key = key;
  }
}

/** Stands for a match that accepts the messages that a capacity counts. */
const METERED: unique symbol = Symbol('metered');
/** The key of the bookmark that searches without a cache share. Each of them resets it. */
const UNCACHED: unique symbol = Symbol('uncached');
/** Room for eight cached matches, besides `METERED` and `UNCACHED`. */
const MAX_BOOKMARKS = 10;

/** A process's queue of messages, with selective removal. */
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

  /** Puts a message ahead of all the others. No capacity counts it. */
  unshift(message: unknown): void {
    const slot = new Slot(message, undefined);
    slot.next = this.#first;
    this.#first = slot;
    this.#last ??= slot;
    this.#bookmarks = undefined;
    this.size++;
  }

  /** Takes the oldest message. */
  shift(): unknown {
    return this.#first === undefined ? NOTHING : this.#take(undefined, this.#first);
  }

  /** Takes the oldest message that a capacity counts. */
  shiftMetered(): unknown {
    return this.#scan(METERED, this.#bookmark(METERED));
  }

  /**
   * Takes the oldest message that `match` accepts. If `isCached`, it skips the messages that the same function refused
   * in earlier cached searches.
   */
  search(match: Match, isCached = false): unknown {
    const bookmark = this.#bookmark(isCached ? match : UNCACHED);
    if (!isCached) bookmark.passed = undefined;
    return this.#scan(match, bookmark);
  }

  /** Resumes the last search, which found nothing, with the messages that have arrived since. */
  resumeSearch(match: Match, isCached = false): unknown {
    return this.#scan(match, this.#bookmark(isCached ? match : UNCACHED));
  }

  /** Takes the oldest message that `match` accepts, and keeps no bookmark. */
  remove(match: Match): unknown {
    return this.#scan(match, new Bookmark(match));
  }

  /** Takes every message that `match` accepts, in one pass. */
  removeAll(match: Match): unknown[] {
    const bookmark = new Bookmark(match);
    const taken: unknown[] = [];
    for (let next = this.#scan(match, bookmark); next !== NOTHING; next = this.#scan(match, bookmark)) taken.push(next);
    return taken;
  }

  #bookmark(key: Bookmark['key']): Bookmark {
    this.#bookmarks ??= [];
    const bookmarks = this.#bookmarks;
    const index = bookmarks.findLastIndex((bookmark) => bookmark.key === key);
    const bookmark = index === -1 ? new Bookmark(key) : (bookmarks.splice(index, 1)[0] as Bookmark);
    if (bookmarks.push(bookmark) > MAX_BOOKMARKS) bookmarks.shift();
    return bookmark;
  }

  #scan(match: Match | typeof METERED, bookmark: Bookmark): unknown {
    for (let slot = bookmark.passed ? bookmark.passed.next : this.#first; slot !== undefined; slot = slot.next) {
      const isMatch = match === METERED ? slot.meter !== undefined && !slot.meter.isExempt : match(slot.message);
      if (isMatch) return this.#take(bookmark.passed, slot);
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
