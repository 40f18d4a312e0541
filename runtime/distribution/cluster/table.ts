import type { OsWorker } from './os-worker.js';

/** The workers of one cluster, across its slots. */
export class WorkerTable {
  readonly all = new Set<OsWorker>();
  /** The current worker of each slot, with the time from which it counts as healthy. */
  readonly #healthyFrom = new Map<OsWorker, number>();

  add(worker: OsWorker): void {
    this.all.add(worker);
    worker.exited.then(() => {
      this.all.delete(worker);
      this.#healthyFrom.delete(worker);
    });
  }

  /** Records that `worker` has taken its slot. It counts as healthy once it has run for `probation` milliseconds. */
  serve(worker: OsWorker, probation: number): void {
    if (this.all.has(worker)) this.#healthyFrom.set(worker, performance.now() + probation);
  }

  get hasReady(): boolean {
    return [...this.#healthyFrom.keys()].some(({ status }) => status === 'ready');
  }

  get hasHealthy(): boolean {
    const now = performance.now();
    return [...this.#healthyFrom].some(([{ status }, from]) => status === 'ready' && from <= now);
  }
}
