// A worker's side of moving singletons in a rolling restart.

import { setTimeout as sleep } from 'node:timers/promises';
import { candidates, type SingletonCandidate } from '../candidates.js';
import type { SingletonRequest } from './messages.js';

/**
 * How long to keep trying for a lease that another worker has released, in milliseconds. If it is still taken after
 * that, a node outside the cluster has won it.
 */
const RELEASE_WAIT = 3000;
const RETRY_PAUSE = 10;
/** How long a singleton must run to count as started, in milliseconds. A function has no `init` in which to fail. */
const SETTLE_TIME = 50;

/** The keys of this program's singletons, in the order in which they started. */
export function singletonKeys(): string[] {
  return [...new Set(Array.from(candidates.live, ({ key }) => key))];
}

/** Resolves with the keys of the singletons that the request has stopped or started here. */
export async function serveSingletonRequest({ action, keys, released = [] }: SingletonRequest): Promise<string[]> {
  for (const key of keys) {
    if (action === 'resume') candidates.paused.delete(key);
    else candidates.paused.add(key);
  }
  const done: string[] = [];
  // As under a supervisor, singletons start in order and stop in reverse, since a later one may need an earlier one.
  if (action === 'start') {
    for (const key of keys) if (await start(key, released.includes(key) ? RELEASE_WAIT : 0)) done.push(key);
  } else if (action === 'step-down') {
    for (const key of keys.toReversed()) {
      const ran = await Promise.all(candidatesFor(key).map((candidate) => candidate.stepDown()));
      if (ran.includes(true)) done.unshift(key);
    }
  }
  return done;
}

async function start(key: string, patience: number): Promise<boolean> {
  const giveUpAt = performance.now() + patience;
  candidates.paused.delete(key);
  try {
    for (const candidate of candidatesFor(key)) {
      while (!(await candidate.attempt())) {
        if (performance.now() >= giveUpAt) return false;
        await sleep(RETRY_PAUSE);
      }
      await sleep(SETTLE_TIME);
      await candidate.attempt();
    }
    return true;
  } catch (error) {
    // Its supervisor restarts the candidate, which must leave the lease to a worker that can run the singleton.
    candidates.paused.add(key);
    throw new Error(`could not start the singleton "${key}": ${error instanceof Error ? error.message : error}`);
  }
}

function candidatesFor(key: string): SingletonCandidate[] {
  return [...candidates.live].filter((candidate) => candidate.key === key);
}
