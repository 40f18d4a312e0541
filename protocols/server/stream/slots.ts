import type { Process } from '../../../runtime/process/process.js';
import { Alarm } from '../../../runtime/process/timers.js';
import type { ServerStream } from './server-stream.js';

/**
 * The streams that a connection's handlers are at work on, each of which takes one of `maxConcurrentStreams` slots.
 *
 * A process that has been ended cannot be stopped in the middle of a foreign `await`, such as a query. Its slot stays
 * taken until that code has returned, or a client could start any amount of work by cancelling each request at once.
 */
export class Slots implements Disposable {
  /** Oldest first, until each has ended and has no process left. */
  readonly streams = new Set<ServerStream>();
  readonly #owners = new Map<Process, ServerStream>();
  readonly #patience: number;
  readonly #onFreed: () => void;
  /** For each slot that such code holds, the alarm that gives up on it. */
  #stragglers: Set<Alarm> | undefined = undefined;

  constructor(patience: number, onFreed: () => void) {
    this.#patience = patience;
    this.#onFreed = onFreed;
  }

  get taken(): number {
    return this.streams.size + (this.#stragglers?.size ?? 0);
  }

  assign(child: Process, stream: ServerStream): void {
    this.#owners.set(child, stream);
  }

  /** The stream of a process that has ended, if it had one. */
  takeOwner(child: Process): ServerStream | undefined {
    const stream = this.#owners.get(child);
    this.#owners.delete(child);
    return stream;
  }

  /** Frees the slot of a stream, if it is done with it. */
  review(stream: ServerStream): void {
    if (!stream.ended || stream.children !== undefined || !this.streams.delete(stream)) return;
    if (stream.straggler !== undefined) this.#awaitStraggler(stream, stream.straggler);
  }

  [Symbol.dispose](): void {
    for (const alarm of this.#stragglers ?? []) alarm.cancel();
  }

  #awaitStraggler(stream: ServerStream, work: PromiseLike<unknown>): void {
    this.#stragglers ??= new Set();
    const free = () => {
      alarm.cancel();
      if (this.#stragglers?.delete(alarm)) this.#onFreed();
    };
    const alarm = new Alarm(this.#patience, free);
    this.#stragglers.add(alarm);
    stream.onStalled = free;
    work.then(free, free);
  }
}
