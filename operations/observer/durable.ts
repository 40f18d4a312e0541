import { subscribe } from 'node:diagnostics_channel';
import {
  type DurableCommitEvent,
  type DurableRetryEvent,
  type DurableTimerEvent,
  durableStatistics,
} from '../../runtime/internal.js';

/** A timer counts as late from this many milliseconds. */
const LATE = 1000;
/** A store's commit time is that of its latest transactions. */
const SAMPLES = 64;

const counts = new Map<string, { retries: number; lateTimers: number }>();
const stores = new Map<string, { commits: number; failures: number; readonly durations: number[] }>();
let isRecording = false;

function countsOf(type: string) {
  const known = counts.get(type) ?? { retries: 0, lateTimers: 0 };
  counts.set(type, known);
  return known;
}

function onCommit({ store, duration, error }: DurableCommitEvent): void {
  const known = stores.get(store) ?? { commits: 0, failures: 0, durations: [] };
  stores.set(store, known);
  if (error === undefined) known.durations[known.commits++ % SAMPLES] = duration;
  else known.failures++;
}

/** Begins to count, for the life of the program. */
export function recordDurableActors(): void {
  if (isRecording) return;
  isRecording = true;
  subscribe('remuda:durable:commit', (event) => onCommit(event as DurableCommitEvent));
  subscribe('remuda:durable:retry', (event) => countsOf((event as DurableRetryEvent).type).retries++);
  subscribe('remuda:durable:timer', (event) => {
    const { type, lateness } = event as DurableTimerEvent;
    if (lateness >= LATE) countsOf(type).lateTimers++;
  });
}

/** This node's durable actors by type, and the stores that they have committed to. */
export function durableSummary() {
  const types = durableStatistics().map((statistics) => ({ ...statistics, ...countsOf(statistics.type) }));
  return {
    types,
    stores: (types.length === 0 ? [] : [...stores]).map(([store, { commits, failures, durations }]) => {
      const sorted = durations.toSorted((a, b) => a - b);
      return { store, commits, failures, median: sorted[sorted.length >> 1] ?? 0, longest: sorted.at(-1) ?? 0 };
    }),
  };
}
