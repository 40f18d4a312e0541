import { StoreError } from '../../errors.js';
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
    this.#schedule();
  }

  flush(): void {
    unowned(async () => {
      const batch = this.#takeBatch();
      if (batch.length > 0) await this.#run(batch);
      this.#isBusy = false;
      if (this.#writers.size > 0) this.#schedule();
    });
  }

  #schedule(): void {
    if (!this.#isBusy) flushWhenIdle(this);
    this.#isBusy = true;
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

  async #run(batch: readonly PendingWrite[]): Promise<void> {
    const results = await this.#commit(batch.map(({ write }) => write)).catch((error: StoreError) => error);
    if (results instanceof StoreError && batch.length > 1 && mayBeOneKeysFault(results)) {
      await this.#run(batch.slice(0, batch.length >> 1));
      await this.#run(batch.slice(batch.length >> 1));
      return;
    }
    for (const [index, pending] of batch.entries())
      pending.settle(results instanceof StoreError ? results : results[index] === true);
  }
}

/** Such a transaction is split until the write at fault stands alone, so that a damaged row harms only its own key. */
function mayBeOneKeysFault({ code, mayHaveCommitted }: StoreError): boolean {
  return !mayHaveCommitted && (code === 'STORE_DAMAGED' || code === 'STORE_FAILED');
}
