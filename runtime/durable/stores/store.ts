import { z } from 'zod';
import { ActorProcess, type Behaviour } from '../../actor/actor-process.js';
import { StoreError } from '../../errors.js';
import { describeError } from '../../process/exit-reason.js';
import { unowned } from '../../process/ownership.js';
import { OneShotTimer } from '../../process/timers.js';
import type { Pid } from '../../process/types.js';
import { ignore } from '../../process/wait.js';
import { type Child, type ChildSpec, childRules, type childShape } from '../../supervisor/child.js';
import { ChildHandle } from '../../supervisor/child-handle.js';
import { publishCommit } from '../diagnostics.js';
import type { Backend, Receipt, Write } from './backend.js';
import { GroupCommit } from './group-commit.js';
import { Health } from './health.js';

/** How often expired call ids are removed, in milliseconds, and how many go in one transaction. */
const PRUNE_INTERVAL = 10_000;
const PRUNE_LIMIT = 1000;
/** The most call ids that one query looks up. */
const MAX_LOOKUP = 1000;

/** A database for durable actors. It is a supervisor's child, which goes before the actors that use it. */
export interface DurableStore extends Child {
  readonly pid: Pid | undefined;
  /** Opens the database, and creates its tables if they are missing. Rejects with a `StoreError` if it cannot. */
  start(): Promise<this>;
  stop(): Promise<void>;
}

/** How to start one kind of store. */
export interface StorePlan extends z.output<z.ZodObject<typeof childShape>> {
  /** Rejects with a `StoreError`. It runs outside any process, so no request is blamed for the backend's sockets. */
  open(): Promise<Backend>;
}

/** The handle on a store. It outlives the store's process, and fails with `STORE_UNAVAILABLE` while there is none. */
export class StoreHandle extends ChildHandle implements DurableStore {
  readonly commits = new GroupCommit((writes) => this.#commit(writes));
  #backend: Backend | undefined = undefined;
  #label: string;
  /** The call ids that the next query will look up, and the promise of its result. */
  #lookup: { readonly ids: string[]; readonly found: Promise<Map<string, Receipt>> } | undefined = undefined;
  #lastLookup: Promise<unknown> = Promise.resolve();
  readonly #health = new Health();

  /** `configure` validates the options. It runs when the store is started. */
  constructor(kind: string, configure: () => StorePlan) {
    super(kind, () => this.#specOf(kind, configure()));
    this.#label = kind;
  }

  /** The store's latest failure, unless it is long past, or a commit has succeeded since. */
  get recentFailure(): StoreError | undefined {
    return this.#backend === undefined ? this.#absence : this.#health.recentFailure;
  }

  /** Runs one operation of the backend. Rejects only with a `StoreError`. */
  async use<T>(operation: (backend: Backend) => Promise<T>): Promise<T> {
    const backend = this.#backend;
    if (backend === undefined) throw this.#absence;
    try {
      return await unowned(() => operation(backend));
    } catch (cause) {
      const error =
        cause instanceof StoreError
          ? cause
          : new StoreError('STORE_FAILED', describeError(cause), { cause, mayHaveCommitted: true });
      this.#health.onFailure(this.#label, error);
      throw error;
    }
  }

  /** Looks a call id up. One query runs at a time, and the next one takes all the ids that have gathered. */
  async receipt(id: string): Promise<Receipt | undefined> {
    if (this.#lookup === undefined || this.#lookup.ids.length >= MAX_LOOKUP) {
      const ids: string[] = [];
      const found = this.#lastLookup.then(async () => {
        if (this.#lookup?.ids === ids) this.#lookup = undefined;
        const receipts = await this.use((backend) => backend.receipts(ids));
        return new Map(receipts.map((receipt) => [receipt.id, receipt]));
      });
      this.#lookup = { ids, found };
      this.#lastLookup = found.then(ignore, ignore);
    }
    this.#lookup.ids.push(id);
    try {
      return (await this.#lookup.found).get(id);
    } catch (error) {
      if ((error as StoreError).code !== 'STORE_DAMAGED') throw error;
      // The damage may be in the receipt of another key's call.
      return (await this.use((backend) => backend.receipts([id])))[0];
    }
  }

  async #commit(writes: Write[]): Promise<boolean[]> {
    const start = performance.now();
    const actors = writes.filter(({ change }) => change !== undefined).length;
    const report = (error?: StoreError) =>
      actors > 0 && publishCommit({ store: this.#label, actors, duration: performance.now() - start, error });
    try {
      const results = await this.use((backend) => backend.commit(writes));
      if (actors > 0) this.#health.onCommit(this.#label);
      report();
      return results;
    } catch (error) {
      report(error as StoreError);
      throw error;
    }
  }

  get #absence(): StoreError {
    return new StoreError('STORE_UNAVAILABLE', `The store ${this.#label} is not running`);
  }

  #specOf(kind: string, plan: StorePlan): ChildSpec {
    const spawn: ChildSpec['spawn'] = (start) => {
      this.#label = start.label;
      return new ActorProcess(start, this.#behaviour(plan));
    };
    return { ...childRules(plan), kind, type: 'worker', shutdown: plan.shutdown, spawn };
  }

  #behaviour(plan: StorePlan): Behaviour {
    let close: () => unknown = ignore;
    return {
      init: async (self) => {
        const backend = await unowned(() => plan.open());
        let closed: Promise<void> | undefined;
        close = () => {
          if (this.#backend === backend) this.#backend = undefined;
          closed ??= unowned(() => backend.close());
          return closed;
        };
        if (self.alive) this.#backend = backend;
        self.own(() => void close());
        this.#schedulePruning(self);
      },
      handle: ignore,
      terminate: () => close(),
      describe: () => ({ waiting: this.commits.waiting }),
    };
  }

  #schedulePruning(self: ActorProcess): void {
    const prune = async () => {
      self.disown(timer);
      // A failure has been logged, and the next round makes up for it.
      const pruneSome = () => this.use((backend) => backend.prune(Date.now(), PRUNE_LIMIT)).catch(() => false);
      while (self.alive && (await pruneSome()));
      this.#schedulePruning(self);
    };
    const timer = self.own(new OneShotTimer(PRUNE_INTERVAL, prune, false));
  }
}

export const storeSchema = z.custom<StoreHandle>(
  (value) => value instanceof StoreHandle,
  'expected sqliteStore(…), postgresStore(…) or memoryStore()',
);
