import type { OwnedSocket } from '../../../transports/socket.js';
import type { Trouble } from '../errors.js';
import type { Link } from '../link/link.js';
import type { Stream } from '../stream/stream.js';

/** How long every stream of a link must have gone unread before the link counts as stalled, in milliseconds. */
export const STALL = 100;
/** The most links that are kept open only for responses that nobody is reading. */
const MOST_STALLED = 32;

const STALLED: Trouble = { code: 'CLOSED', message: 'The connection is held up by a response that is not being read' };

/** A connection's links: the one that takes new streams, and spent ones that are finishing theirs. */
export class Links {
  current: Link | undefined = undefined;
  readonly #bySocket = new Map<unknown, Link>();

  get size(): number {
    return this.#bySocket.size;
  }

  [Symbol.iterator](): IterableIterator<Link> {
    return this.#bySocket.values();
  }

  of(socket: OwnedSocket | unknown): Link | undefined {
    return this.#bySocket.get(socket);
  }

  add(link: Link): void {
    this.current = link;
    this.#bySocket.set(link.socket, link);
  }

  remove(link: Link): void {
    this.#bySocket.delete(link.socket);
  }

  streams(): Stream[] {
    return [...this].flatMap((link) => link.streams());
  }

  /** Spends the current link if unread responses have taken all its room, so that what waits gets another. */
  relieve(now: number): void {
    const link = this.current;
    if (link === undefined || link.capacity > 0 || link.size === 0 || !isStalled(link, now)) return;
    const stalled = [...this].filter((each) => each.spent === STALLED);
    if (stalled.length >= MOST_STALLED) {
      const forgotten = stalled.find((each) => each.streams().every(({ incoming }) => !incoming.isBeingRead));
      if (forgotten === undefined) return;
      for (const stream of forgotten.streams())
        stream.fail({ code: 'ABANDONED', message: 'Its body was not read, and its place was needed' });
    }
    link.spent = STALLED;
  }

  /** Fails the streams that have been still for too long, and returns when the next may have been. */
  sweep(now: number): number {
    let due = Infinity;
    for (const stream of this.streams()) {
      const limit = inactivityLimit(stream);
      if (stream.movedAt + limit > now) due = Math.min(due, stream.movedAt + limit);
      else stream.fail({ code: 'INACTIVE', message: `Nothing moved for ${limit} ms (inactivityTimeout)` });
    }
    return due;
  }
}

function isStalled(link: Link, now: number): boolean {
  return link.streams().every(({ incoming, movedAt }) => incoming.isFull && now - movedAt >= STALL);
}

/** A stream that has switched protocols may be silent for as long as both its ends are open. */
function inactivityLimit({ request, processed, incoming, outgoing }: Stream): number {
  const isOpenBothWays = request.kind !== 'http' && processed === 'yes' && !incoming.hasArrived && !outgoing?.isStopped;
  return isOpenBothWays ? Infinity : request.inactivityTimeout;
}
