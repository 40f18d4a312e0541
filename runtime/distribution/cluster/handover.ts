// The primary's side of moving singletons in a rolling restart. It only tells candidates when to try for a lease, so
// the lease alone still decides who runs a singleton.

import { ClusterError } from '../../errors.js';
import { ignore } from '../../process/wait.js';
import type { OsWorker, WorkerSettings } from './os-worker.js';

/** How long a replacement that has failed gets to let go of its singletons before it is killed, in milliseconds. */
const RELEASE_TIMEOUT = 1000;

/**
 * Starts the singletons of `replacement` there, after stopping them on the other `workers`. If one does not start, this
 * stops the replacement, starts them again where they ran, and rejects. Each key that has started is added to `proven`,
 * and is not moved again.
 */
export async function handOverSingletons(
  replacement: OsWorker,
  workers: ReadonlySet<OsWorker>,
  proven: Set<string>,
  { startTimeout, shutdown }: WorkerSettings,
): Promise<void> {
  const unproven = () => replacement.singletons.filter((key) => !proven.has(key));
  /** Each worker that was told to step down, with the keys that it ran. */
  const held = new Map<OsWorker, readonly string[]>();
  const notAsked = () => [...workers].filter((worker) => worker !== replacement && !held.has(worker));

  async function stepDown(worker: OsWorker, keys: readonly string[]): Promise<void> {
    const shared = keys.filter((key) => worker.singletons.includes(key));
    held.set(worker, []);
    try {
      if (shared.length > 0) held.set(worker, await worker.ask({ action: 'step-down', keys: shared }, shutdown));
    } catch (error) {
      held.set(worker, shared);
      if (worker.status !== 'exited') throw error;
    }
  }

  try {
    for (let keys = unproven(); keys.length > 0; keys = unproven()) {
      await replacement.ask({ action: 'pause', keys }, startTimeout);
      const started = notAsked().filter(({ status }) => status !== 'starting');
      await Promise.all(started.map((worker) => stepDown(worker, keys)));
      const released = [...held.values()].flat();
      for (const key of await replacement.ask({ action: 'start', keys, released }, startTimeout)) proven.add(key);
      // A worker that was restarting could not be paused, and may have won a lease.
      if (unproven().length === 0 || notAsked().length === 0) break;
      await Promise.allSettled(notAsked().map(({ ready }) => ready));
    }
  } catch (cause) {
    const keys = replacement.singletons;
    const releasing = replacement.ask({ action: 'step-down', keys }, RELEASE_TIMEOUT);
    const stopping = replacement.stop(true);
    await releasing.catch(() => replacement[Symbol.dispose]());
    const restarts = Array.from(
      held,
      ([worker, keys]) => keys.length > 0 && worker.ask({ action: 'start', keys, released: keys }, startTimeout),
    );
    await Promise.allSettled(restarts);
    resume(held.keys());
    await stopping;
    const message = `The singletons could not move to the new worker: ${(cause as Error).message}`;
    throw new ClusterError((cause as ClusterError).code, message, { cause });
  }
  resume(held.keys());
}

function resume(workers: Iterable<OsWorker>): void {
  for (const worker of workers) {
    if (worker.singletons.length > 0) worker.ask({ action: 'resume', keys: worker.singletons }, Infinity).catch(ignore);
  }
}
