import type { Process } from './process.js';

// The table of live processes is an intrusive linked list. A request's process joins and leaves it with a few
// assignments, whereas a Set would hash and reallocate.
let newest: Process | undefined;
let count = 0;

export function enter(process: Process): void {
  process.older = newest;
  if (newest !== undefined) newest.newer = process;
  newest = process;
  count++;
}

export function leave(process: Process): void {
  const { older, newer } = process;
  if (older !== undefined) older.newer = newer;
  if (newer !== undefined) newer.older = older;
  else newest = older;
  process.older = undefined;
  process.newer = undefined;
  count--;
}

/** The number of live processes in this thread. */
export function processCount(): number {
  return count;
}

/** Every live process, oldest first. */
export function liveProcesses(): Process[] {
  const all: Process[] = [];
  for (let process = newest; process !== undefined; process = process.older) all.push(process);
  return all.reverse();
}
