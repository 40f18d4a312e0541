/** What a rolling restart can ask of the process that stands by for a singleton, or runs it. */
export interface SingletonCandidate {
  readonly key: string;
  /** Stops the singleton in an orderly way if it runs here, and resolves with whether it did run here. */
  stepDown(): Promise<boolean>;
  /**
   * Tries for the lease now. Resolves with false if another node has it, and with true once the singleton has started
   * here or has finished for good. Rejects if the singleton fails to start.
   */
  attempt(): Promise<boolean>;
}

interface Candidates {
  readonly live: Set<SingletonCandidate>;
  /** The keys of the singletons whose leases this program must not claim for now. */
  readonly paused: Set<string>;
}

// The key is in the global registry, because a worker's program may load a different copy of Remuda from its agent's.
const KEY = Symbol.for('remuda.candidates');
const shared = globalThis as { [KEY]?: Candidates };
shared[KEY] ??= { live: new Set(), paused: new Set() };

/** The candidates of every singleton in this program. */
export const candidates: Candidates = shared[KEY];
