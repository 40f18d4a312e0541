// This file imports nothing of the durable runtime, so that the observer and the metrics need not load it.

import type { Process } from '../process/process.js';

/** What the observer and the metrics show of one type of durable actor on this node. */
export interface DurableStatistics {
  readonly type: string;
  /** The number of actors that are loaded. */
  readonly actors: number;
  /** The number of this node's calls that are unanswered. */
  readonly waiting: number;
  /** The number of jobs in the store that have been set aside, by any node. It is counted every few seconds. */
  readonly setAside: number;
}

const sources = new Set<() => DurableStatistics>();

export function reportWhileAlive(process: Process, read: () => DurableStatistics): void {
  sources.add(read);
  process.own(() => sources.delete(read));
}

export function durableStatistics(): DurableStatistics[] {
  return Array.from(sources, (read) => read());
}
