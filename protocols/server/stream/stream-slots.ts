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

/** Any message has a connection look for what has become possible. */
const SLOT_FREED = Symbol('slot freed');

/**
 * The streams that a connection's handlers are at work on, each of which takes one of `maxConcurrentStreams` slots.
 *
 * A process that has been ended cannot be stopped in the middle of a foreign `await`, such as a query. Its slot stays
 * taken until that code has returned, or a client could start any amount of work by cancelling each request at once.
 */
export class StreamSlots<S extends SlotHolder> implements Disposable {
  /** The number of streams. One stays until it has ended and has no process left. */
  size = 0;
  #streams: SmallSet<S> = undefined;
  /** The stream of each process. HTTP/1 has one process at a time, which needs no `Map` and no hashing. */
  #firstChild: Process | undefined = undefined;
  #firstOwner: S | undefined = undefined;
  #owners: Map<Process, S> | undefined = undefined;
  readonly #patience: number;
  /** For each slot that such code holds, the timer that gives up on it. */
  #stragglers: Set<OneShotTimer> | undefined = undefined;

  constructor(patience: number) {
    this.#patience = patience;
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

  /** Frees the slot of a stream, if it is done with it. */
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
    const timer = new OneShotTimer(this.#patience, free);
    this.#stragglers.add(timer);
    work.then(free, free);
  }
}
