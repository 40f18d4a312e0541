import type { StoreError } from '../errors.js';
import type { Receipt } from './stores/backend.js';
import type { StoreHandle } from './stores/store.js';

/** What the store holds for one id. All the unanswered calls with that id share it, so each sees the others' turns. */
export interface Lookup {
  readonly id: string;
  isDone: boolean;
  receipt: Receipt | undefined;
  /** Whether one of those calls has made the receipt, which then counts however short its retention is. */
  isFresh: boolean;
  calls: number;
}

/** The receipts that one activation's calls wait for. An answer stays true, since another holder's write would end it. */
export class Lookups {
  readonly #store: StoreHandle;
  readonly #onDone: () => void;
  readonly #onFailure: (error: StoreError) => void;
  readonly #open = new Map<string, Lookup>();

  constructor(store: StoreHandle, onDone: () => void, onFailure: (error: StoreError) => void) {
    this.#store = store;
    this.#onDone = onDone;
    this.#onFailure = onFailure;
  }

  acquire(id: string): Lookup {
    const lookup = this.#open.get(id) ?? { id, isDone: false, receipt: undefined, isFresh: false, calls: 0 };
    if (lookup.calls++ > 0) return lookup;
    this.#open.set(id, lookup);
    this.#store.receipt(id).then((receipt) => {
      lookup.isDone = true;
      lookup.receipt = receipt;
      this.#onDone();
    }, this.#onFailure);
    return lookup;
  }

  /** Called once the call's turn is on disk, when a new query would see it. */
  release(lookup: Lookup | undefined): void {
    if (lookup !== undefined && --lookup.calls === 0) this.#open.delete(lookup.id);
  }
}
