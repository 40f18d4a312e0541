import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { Failure } from '../errors.js';
import type { ClientSession } from '../session/session.js';
import type { ClientRequestStream } from '../stream/stream.js';

/** How long every stream of a session must have gone unread before the session counts as stalled, in milliseconds. */
export const STALL_TIMEOUT = 100;
/** The most sessions that are kept open only for responses that nobody is reading. */
const MAX_STALLED = 32;

const STALLED: Failure = { code: 'CLOSED', message: 'The connection is held up by a response that is not being read' };

/** A connection's sessions: the current one, which takes new streams, and spent ones, which only finish theirs. */
export class SessionSet {
  current: ClientSession | undefined = undefined;
  readonly #bySocket = new Map<unknown, ClientSession>();

  get size(): number {
    return this.#bySocket.size;
  }

  [Symbol.iterator](): IterableIterator<ClientSession> {
    return this.#bySocket.values();
  }

  of(socket: OwnedSocket | unknown): ClientSession | undefined {
    return this.#bySocket.get(socket);
  }

  add(session: ClientSession): void {
    this.current = session;
    this.#bySocket.set(session.socket, session);
  }

  remove(session: ClientSession): void {
    this.#bySocket.delete(session.socket);
  }

  streams(): ClientRequestStream[] {
    return [...this].flatMap((session) => session.streams());
  }

  /** Retires the current session if unread responses use all its capacity, so that waiting requests get a new one. */
  retireIfStalled(now: number): void {
    const session = this.current;
    if (session === undefined || session.capacity > 0 || session.size === 0 || !isStalled(session, now)) return;
    const stalled = [...this].filter((each) => each.spent === STALLED);
    if (stalled.length >= MAX_STALLED) {
      const forgotten = stalled.find((each) => each.streams().every(({ incoming }) => !incoming.isBeingRead));
      if (forgotten === undefined) return;
      for (const stream of forgotten.streams())
        stream.fail({ code: 'ABANDONED', message: 'Its body was not read, and its place was needed' });
    }
    session.retire(STALLED);
  }

  /** Fails the streams that have been inactive for too long, and returns the earliest time another could time out. */
  sweep(now: number): number {
    let due = Infinity;
    for (const stream of this.streams()) {
      const limit = inactivityLimit(stream);
      if (stream.lastActiveAt + limit > now) due = Math.min(due, stream.lastActiveAt + limit);
      else stream.fail({ code: 'INACTIVE', message: `Nothing moved for ${limit} ms (inactivityTimeout)` });
    }
    return due;
  }
}

function isStalled(session: ClientSession, now: number): boolean {
  return session
    .receivers()
    .every(({ incoming, lastActiveAt }) => incoming.isFull && now - lastActiveAt >= STALL_TIMEOUT);
}

/** A stream that has switched protocols has no inactivity timeout while both directions are open. */
function inactivityLimit({ request, processed, incoming, outgoing }: ClientRequestStream): number {
  const isOpenBothWays = request.kind !== 'http' && processed === 'yes' && !incoming.hasArrived && !outgoing?.isStopped;
  return isOpenBothWays ? Infinity : request.inactivityTimeout;
}
