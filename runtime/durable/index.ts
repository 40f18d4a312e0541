export { DurableError, StoreError } from '../errors.js';
export type { DurableCommitEvent, DurableRetryEvent, DurableSetAsideEvent, DurableTimerEvent } from './diagnostics.js';
export { durableActors } from './durable-actors.js';
export { type MemoryStore, memoryStore } from './stores/memory-store.js';
export { type SqliteStore, type SqliteStoreOptions, sqliteStore } from './stores/sqlite/sqlite-store.js';
export type { DurableStore } from './stores/store.js';
export type {
  DurableActors,
  DurableActorsOptions,
  DurableCallOptions,
  DurableEvent,
  DurableFeed,
  DurableRef,
  DurableSnapshot,
  SetAsideJob,
  Turn,
} from './types.js';
