import { z } from 'zod';
import { OptionsError, StoreError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { type ChildOptions, childShape } from '../../supervisor/child.js';
import type { Backend, Write } from './backend.js';
import { MemoryBackend } from './memory-backend.js';
import { type DurableStore, StoreHandle } from './store.js';

/** A store for tests. It keeps its data when it is stopped and started again, as a file would. */
export interface MemoryStore extends DurableStore {
  /**
   * Makes the next transaction that writes fail, either `before` it is applied or `after`. The second is what a program
   * sees when its connection is cut at the worst moment. Several calls make several transactions fail.
   */
  failNextCommit(when: 'before' | 'after'): void;
  /** While this is false, every operation fails, as if the database were down. */
  setAvailable(isAvailable: boolean): void;
}

const schema = z.strictObject(childShape);

class MemoryStoreHandle extends StoreHandle implements MemoryStore {
  readonly #backend = new MemoryBackend();
  readonly #failures: ('before' | 'after')[] = [];
  #isAvailable = true;

  constructor(options: unknown) {
    super('memoryStore', () => ({ ...parseOptions('memoryStore', schema, options), open: async () => this.#open() }));
  }

  failNextCommit(when: 'before' | 'after'): void {
    if (when !== 'before' && when !== 'after') throw new OptionsError("failNextCommit() takes 'before' or 'after'");
    this.#failures.push(when);
  }

  setAvailable(isAvailable: boolean): void {
    this.#isAvailable = isAvailable;
  }

  #open(): Backend {
    const backend = this.#backend;
    const guarded =
      <Args extends unknown[], Result>(operation: (...args: Args) => Promise<Result>) =>
      async (...args: Args) => {
        if (!this.#isAvailable) throw new StoreError('STORE_UNAVAILABLE', 'The memory store has been made unavailable');
        return operation.apply(backend, args);
      };
    return {
      load: guarded(backend.load),
      receipts: guarded(backend.receipts),
      inbox: guarded(backend.inbox),
      events: guarded(backend.events),
      lastEvents: guarded(backend.lastEvents),
      keys: guarded(backend.keys),
      due: guarded(backend.due),
      setAside: guarded(backend.setAside),
      countSetAside: guarded(backend.countSetAside),
      commit: guarded((writes) => this.#commit(writes)),
      prune: guarded(backend.prune),
      close: () => backend.close(),
    };
  }

  async #commit(writes: readonly Write[]): Promise<boolean[]> {
    const when = writes.some(({ change }) => change !== undefined) ? this.#failures.shift() : undefined;
    const results = when === 'before' ? [] : await this.#backend.commit(writes);
    if (when === undefined) return results;
    const message = `The memory store was told to fail ${when} this commit`;
    throw new StoreError('STORE_UNAVAILABLE', message, { mayHaveCommitted: when === 'after' });
  }
}

/**
 * Makes a store that keeps its data in memory, and fails on command. It uses no timer of its own for an operation, so it
 * works with a test's fake timers.
 * @example
 * const store = memoryStore();
 * store.failNextCommit('after');
 */
export function memoryStore(options: ChildOptions = {}): MemoryStore {
  return new MemoryStoreHandle(options);
}
