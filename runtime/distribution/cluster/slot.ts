import type { ActorProcess, Behaviour } from '../../actor/actor-process.js';
import { Call } from '../../actor/call.js';
import type { ClusterError } from '../../errors.js';
import { unowned } from '../../process/ownership.js';
import type { Hub } from './hub.js';
import { OsWorker, type WorkerSettings } from './os-worker.js';

class WorkerEnded {
  readonly worker: OsWorker;
  readonly error: ClusterError;

  constructor(worker: OsWorker, error: ClusterError) {
    this.worker = worker;
    this.error = error;
  }
}

/**
 * The behaviour of the process that represents one worker under the cluster's supervisor. It crashes when its worker
 * exits unexpectedly, so the supervisor's restart rules apply. Replacing a worker is not a restart, and does not count
 * towards `maxRestarts`.
 */
export class WorkerSlot implements Behaviour {
  /** Holds two workers while one is replacing the other. */
  readonly workers = new Set<OsWorker>();
  readonly #settings: WorkerSettings;
  readonly #hub: Hub;
  #current: OsWorker | undefined = undefined;
  #isStopping = false;

  constructor(settings: WorkerSettings, hub: Hub) {
    this.#settings = settings;
    this.#hub = hub;
  }

  async init(self: ActorProcess): Promise<void> {
    await this.#replace(self);
  }

  answers(name: string): boolean {
    return name === 'replace';
  }

  handle(message: unknown, self: ActorProcess): unknown {
    if (message instanceof WorkerEnded && message.worker === this.#current && !this.#isStopping) throw message.error;
    if (!(message instanceof Call)) return undefined;
    if (this.#isStopping) return message.reject(new Error('The cluster is stopping'));
    return this.#replace(self).then(
      () => message.resolve(undefined),
      (error) => message.reject(error),
    );
  }

  /** Stops the workers right away, so that a stop does not wait for a start or a replacement to finish. */
  onStopRequested(): void {
    this.#isStopping = true;
    for (const worker of this.workers) worker.stop();
  }

  terminate(): Promise<unknown> {
    return Promise.all(Array.from(this.workers, (worker) => worker.stop()));
  }

  describe(): Record<string, unknown> {
    return { workers: Array.from(this.workers, ({ name, status }) => `${name} ${status}`) };
  }

  async #replace(self: ActorProcess): Promise<void> {
    const [old, worker] = [this.#current, self.own(unowned(() => new OsWorker(this.#settings, this.#hub)))];
    this.workers.add(worker);
    worker.exited.then((error) => {
      this.workers.delete(worker);
      self.disown(worker);
      self.deliver(new WorkerEnded(worker, error));
    });
    if (this.#isStopping) worker.stop();
    await worker.ready;
    this.#current = worker;
    await old?.stop(true);
  }
}
