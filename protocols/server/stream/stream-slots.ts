import {
  adding,
  has,
  members,
  OneShotTimer,
  type Process,
  removing,
  type SmallSet,
} from '../../../runtime/internal.js';

/** What decides whether a stream still takes a slot. */
export interface SlotHolder {
  readonly connection: Process;
  readonly ended: boolean;
  readonly children: SmallSet<Process>;
  readonly straggler: PromiseLike<unknown> | undefined;
}

/** Wakes the connection. After any message, a connection checks whether a waiting request can start. */
const SLOT_FREED = Symbol('slot freed');

/**
 * The active streams of a connection, each of which takes one of `maxConcurrentStreams` slots.
 *
 * Ending a process cannot interrupt an `await` on something outside the runtime, such as a database query. The slot
 * stays taken until that code (a straggler) returns. Otherwise a client could start unlimited work by cancelling each
 * request at once.
 */
export class StreamSlots<S extends SlotHolder> implements Disposable {
  /** The number of streams. A stream counts until it has ended and has no process left. */
  size = 0;
  #streams: SmallSet<S> = undefined;
  /** The stream of each process. HTTP/1 has one process at a time, which needs no `Map` and no hashing. */
  #firstChild: Process | undefined = undefined;
  #firstOwner: S | undefined = undefined;
  #owners: Map<Process, S> | undefined = undefined;
  readonly #stragglerTimeout: number;
  /** For each slot that a straggler holds, the timer that frees the slot if the straggler takes too long. */
  #stragglers: Set<OneShotTimer> | undefined = undefined;

  constructor(stragglerTimeout: number) {
    this.#stragglerTimeout = stragglerTimeout;
  }

  /** Oldest first. */
  get streams(): S[] {
    return members(this.#streams);
  }

  get taken(): number {
    return this.size + (this.#stragglers?.size ?? 0);
  }

  add(stream: S): void {
    this.#streams = adding(this.#streams, stream);
    this.size++;
  }

  assign(child: Process, stream: S): void {
    if (this.#firstChild === undefined || this.#firstChild === child) {
      this.#firstChild = child;
      this.#firstOwner = stream;
    } else {
      this.#owners ??= new Map();
      this.#owners.set(child, stream);
    }
  }

  /** The stream of a process that has ended, if it had one. */
  takeOwner(child: Process): S | undefined {
    const stream = child === this.#firstChild ? this.#firstOwner : this.#owners?.get(child);
    this.#owners?.delete(child);
    if (child !== this.#firstChild) return stream;
    this.#firstChild = undefined;
    this.#firstOwner = undefined;
    return stream;
  }

  /** Frees a stream's slot if the stream has ended and has no process left. */
  review(stream: S): void {
    if (!stream.ended || stream.children !== undefined || !has(this.#streams, stream)) return;
    this.#streams = removing(this.#streams, stream);
    this.size--;
    if (stream.straggler !== undefined) this.#awaitStraggler(stream, stream.straggler);
  }

  [Symbol.dispose](): void {
    for (const timer of this.#stragglers ?? []) timer.cancel();
  }

  #awaitStraggler(stream: S, work: PromiseLike<unknown>): void {
    this.#stragglers ??= new Set();
    const free = () => {
      timer.cancel();
      if (this.#stragglers?.delete(timer)) stream.connection.deliver(SLOT_FREED);
    };
    const timer = new OneShotTimer(this.#stragglerTimeout, free);
    this.#stragglers.add(timer);
    work.then(free, free);
  }
}
