import type { StoreError } from '../../errors.js';
import { unowned } from '../../process/ownership.js';
import { type Flushable, flushWhenIdle } from '../../process/scheduler.js';
import type { Write } from './backend.js';

/** A transaction takes no further actor once it has this many, or this many characters. */
const MAX_WRITES = 1000;
const MAX_SIZE = 16 * 1024 * 1024;

/** True if a write was applied, false if it was stale, and an error if the store failed. */
export type WriteResult = boolean | StoreError;

/** One actor's turns on their way to the store. */
export interface PendingWrite {
  readonly write: Write;
  /** Roughly the number of characters in the write. */
  readonly size: number;
  settle(result: WriteResult): void;
}

/** An actor with turns to commit. It is asked for them as late as possible, so that one write carries many. */
export interface Writer {
  takeWrite(): PendingWrite | undefined;
}

/**
 * Commits the waiting turns of all actors in one transaction, and meanwhile gathers those for the next. One transaction
 * runs at a time, so an actor's writes reach the store in order.
 */
export class GroupCommit implements Flushable {
  readonly #commit: (writes: Write[]) => Promise<boolean[]>;
  readonly #writers = new Set<Writer>();
  #isBusy = false;

  /** `commit` rejects only with a `StoreError`. */
  constructor(commit: (writes: Write[]) => Promise<boolean[]>) {
    this.#commit = commit;
  }

  /** The number of actors that wait for the next transaction. */
  get waiting(): number {
    return this.#writers.size;
  }

  enqueue(writer: Writer): void {
    this.#writers.add(writer);
    if (!this.#isBusy) flushWhenIdle(this);
    this.#isBusy = true;
  }

  flush(): void {
    unowned(() => this.#commitAll());
  }

  /** The next transaction begins before the replies of the last are written, so the disk and this thread work at once. */
  async #commitAll(): Promise<void> {
    while (this.#writers.size > 0) {
      const batch = this.#takeBatch();
      const results = batch.length === 0 ? [] : await this.#resultsOf(batch.map(({ write }) => write));
      for (const [index, pending] of batch.entries()) pending.settle(results[index] ?? false);
    }
    this.#isBusy = false;
  }

  #takeBatch(): PendingWrite[] {
    const batch: PendingWrite[] = [];
    const actors = new Set<string>();
    let size = 0;
    for (const writer of this.#writers) {
      if (batch.length >= MAX_WRITES || size >= MAX_SIZE) break;
      this.#writers.delete(writer);
      const pending = writer.takeWrite();
      if (pending === undefined) continue;
      const id = `${pending.write.type} ${pending.write.key}`;
      // If two holders of one key share this store, only the first can win.
      if (actors.has(id)) pending.settle(false);
      else batch.push(pending);
      actors.add(id);
      size += pending.size;
    }
    return batch;
  }

  async #resultsOf(writes: Write[]): Promise<WriteResult[]> {
    try {
      return await this.#commit(writes);
    } catch (error) {
      if (writes.length === 1 || !mayBeOneKeysFault(error as StoreError)) return writes.map(() => error as StoreError);
      const half = writes.length >> 1;
      return [...(await this.#resultsOf(writes.slice(0, half))), ...(await this.#resultsOf(writes.slice(half)))];
    }
  }
}

/** Such a transaction is split until the write at fault stands alone, so that a damaged row harms only its own key. */
function mayBeOneKeysFault({ code, mayHaveCommitted }: StoreError): boolean {
  return !mayHaveCommitted && (code === 'STORE_DAMAGED' || code === 'STORE_FAILED');
}
