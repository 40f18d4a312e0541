import type { ActorProcess, Behaviour } from '../../actor/actor-process.js';
import { Call } from '../../actor/call.js';
import { isApplicationStopping } from '../../application/drainable.js';
import type { ClusterError } from '../../errors.js';
import { log } from '../../logger.js';
import { describeError } from '../../process/exit-reason.js';
import { unowned } from '../../process/ownership.js';
import type { Timer } from '../../process/types.js';
import { backoffDelay, DEFAULT_BACKOFF } from '../../supervisor/backoff.js';
import type { RestartSettings } from '../../supervisor/restart-options.js';
import { handOverSingletons } from './handover.js';
import { OsWorker, type WorkerService, type WorkerSettings } from './os-worker.js';
import type { WorkerTable } from './table.js';

const START = Symbol('start');

/** What the slots of one cluster share. */
export interface SlotContext extends Pick<RestartSettings, 'period' | 'backoff'> {
  readonly settings: WorkerSettings;
  readonly services: readonly WorkerService[];
  readonly table: WorkerTable;
}

/** What a slot remembers across its own restarts. */
export interface SlotHistory {
  hasStarted: boolean;
  /** How many of its workers in a row have failed to start, or have exited within `period`. */
  failures: number;
}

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
 * exits unexpectedly, so the supervisor's restart rules apply. While another worker is ready, the slot itself retries a
 * worker that fails to start. Neither such a retry nor a replacement counts towards `maxRestarts`.
 */
export class WorkerSlot implements Behaviour {
  /** Holds two workers while one is replacing the other. */
  readonly workers = new Set<OsWorker>();
  readonly #context: SlotContext;
  readonly #history: SlotHistory;
  #current: OsWorker | undefined = undefined;
  #currentSince = 0;
  #retry: Timer | undefined = undefined;
  #isStopping = false;

  constructor(context: SlotContext, history: SlotHistory) {
    this.#context = context;
    this.#history = history;
  }

  async init(self: ActorProcess): Promise<void> {
    const { table, period, backoff } = this.#context;
    const { hasStarted, failures } = this.#history;
    this.#history.hasStarted = true;
    if (!hasStarted || !table.hasReady) return this.#start(self, hasStarted ? period : 0);
    // The supervisor has already waited if it has a backoff. It will not give up while a worker is healthy, so without
    // this delay a worker that keeps crashing would be forked without a pause.
    const isLooping = backoff === undefined && failures > 1 && table.hasHealthy;
    this.#retry = self.sendAfter(isLooping ? backoffDelay(DEFAULT_BACKOFF, failures - 2, Math.random()) : 0, START);
  }

  answers(name: string): boolean {
    return name === 'replace';
  }

  handle(message: unknown, self: ActorProcess): unknown {
    if (message instanceof WorkerEnded) return this.#onEnded(message, self);
    if (message === START) return this.#current === undefined && !this.#isStopping && this.#restart(self);
    if (!(message instanceof Call)) return undefined;
    if (this.#isStopping || isApplicationStopping(self)) return message.reject(new Error('The cluster is stopping'));
    return this.#replace(self, message.args[0] as Set<string>).then(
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

  #onEnded({ worker, error }: WorkerEnded, self: ActorProcess): void {
    if (worker !== this.#current || this.#isStopping) return;
    // A signal to the whole process group stops the workers while the primary may still be draining.
    if (isApplicationStopping(self)) {
      if (!worker.hasExitedInOrder) log('error', { worker: worker.name, err: error }, error.message);
      return;
    }
    if (performance.now() - this.#currentSince >= this.#context.period) this.#history.failures = 0;
    this.#history.failures++;
    throw error;
  }

  async #start(self: ActorProcess, probation: number): Promise<void> {
    if (isApplicationStopping(self)) return;
    const worker = this.#fork(self);
    try {
      await worker.ready;
      this.#serve(worker, probation);
    } catch (error) {
      if (!isApplicationStopping(self) || !worker.hasExitedInOrder) throw error;
    }
  }

  async #restart(self: ActorProcess): Promise<void> {
    const { table, period, backoff = DEFAULT_BACKOFF } = this.#context;
    try {
      await this.#start(self, period);
    } catch (err) {
      if (this.#isStopping || isApplicationStopping(self)) return;
      if (!table.hasReady) throw err;
      const delay = Math.round(backoffDelay(backoff, Math.max(0, this.#history.failures++ - 1), Math.random()));
      log('error', { err }, `A worker could not restart, and is tried again in ${delay} ms: ${describeError(err)}`);
      this.#retry = self.sendAfter(delay, START);
    }
  }

  /** `proven` has the keys of the singletons that have already started on a new worker in this rolling restart. */
  async #replace(self: ActorProcess, proven: Set<string>): Promise<void> {
    const [old, worker] = [this.#current, this.#fork(self)];
    await worker.ready;
    await handOverSingletons(worker, this.#context.table.all, proven, this.#context.settings);
    this.#history.failures = 0;
    this.#serve(worker, 0);
    await old?.stop(true);
  }

  #fork(self: ActorProcess): OsWorker {
    const { settings, services, table } = this.#context;
    const worker = self.own(unowned(() => new OsWorker(settings, services)));
    table.add(worker);
    this.workers.add(worker);
    worker.exited.then((error) => {
      this.workers.delete(worker);
      self.disown(worker);
      self.deliver(new WorkerEnded(worker, error));
    });
    if (this.#isStopping) worker.stop();
    return worker;
  }

  #serve(worker: OsWorker, probation: number): void {
    this.#retry?.cancel();
    this.#current = worker;
    this.#currentSince = performance.now();
    this.#context.table.serve(worker, probation);
  }
}
