import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { PoolError } from '../errors.js';
import { type ExitReason, isOrderly } from '../process/exit-reason.js';
import { FunctionProcess } from '../process/function-process.js';
import type { Process } from '../process/process.js';
import { TaskHandle } from '../process/task.js';
import { within } from '../process/timers.js';
import { Wait } from '../process/wait.js';
import type { Shutdown } from '../supervisor/child.js';
import { shutdownTimeoutOf } from '../supervisor/shutdown.js';
import { type ThreadSettings, Threads } from './threads.js';

export interface DispatcherSettings extends ThreadSettings {
  readonly maxQueued: number;
  readonly shutdown: Shutdown;
}

/**
 * The behaviour of a pool's process. It owns the threads, and is the parent of one process per job. Jobs queue here,
 * and piscina gets a job only when a thread is free. This keeps the queue limit exact and the order first in, first
 * out.
 */
export class Dispatcher implements Behaviour {
  readonly #settings: DispatcherSettings;
  readonly #running = new Set<Process>();
  /** The queued jobs. Once a job's process has begun, its value is the wait that resolves when it gets a thread. */
  readonly #queued = new Map<Process, Wait<void> | undefined>();
  #threads: Threads | undefined;
  #names: ReadonlySet<string> | undefined;

  constructor(settings: DispatcherSettings) {
    this.#settings = settings;
  }

  get running(): number {
    return this.#running.size;
  }

  get queued(): number {
    return this.#queued.size;
  }

  async init(self: ActorProcess): Promise<void> {
    self.trapExits = true;
    this.#threads = self.own(await Threads.open(this.#settings));
    this.#names = new Set(await this.#threads.jobNames(self.signal));
    this.#promote();
  }

  /** The only messages are the exits of jobs, and a job has already left `#running` or `#queued` by then. */
  handle(): void {}

  async terminate(reason: ExitReason): Promise<void> {
    const jobs = [...this.#running, ...this.#queued.keys()];
    if (isOrderly(reason))
      await within(shutdownTimeoutOf(this.#settings.shutdown), Promise.all(jobs.map((job) => job.exited)));
    for (const job of jobs.reverse()) job.end(reason);
    await this.#threads?.[Symbol.asyncDispose]();
  }

  describe(): Record<string, unknown> {
    return { running: this.running, queued: this.queued };
  }

  submit(
    pool: Process,
    owner: Process | undefined,
    timeout: number,
    name: string,
    args: unknown[],
  ): TaskHandle<unknown> {
    const { threads, maxQueued } = this.#settings;
    if (this.running + this.queued >= threads + maxQueued) {
      throw new PoolError(
        'QUEUE_FULL',
        `${pool} has ${this.queued} jobs waiting, which is its maxQueued; try again later`,
      );
    }
    const run = (self: FunctionProcess) =>
      this.#execute(self, name, args).then(
        (value) => outcome.resolve(value),
        (error) => {
          outcome.reject(error);
          // If the job is awaited, the caller handles the failure. Otherwise it is a crash, and is logged.
          if (outcome.isAwaited) self.end({ kind: 'error', error });
          else self.crash(error);
        },
      );
    const job = new FunctionProcess({ label: `job ${name}`, parent: pool }, { run });
    this.#queued.set(job, undefined);
    job.own(() => {
      if (this.#running.delete(job)) this.#promote();
      else this.#queued.delete(job);
    });
    this.#promote();
    const outcome = new TaskHandle(job, owner, timeout);
    return outcome;
  }

  async #execute(job: Process, name: string, args: unknown[]): Promise<unknown> {
    if (this.#queued.has(job)) await new Wait<void>(job, (wait) => void this.#queued.set(job, wait)).promise;
    if (this.#names?.has(name)) return this.#threads?.run(name, args, job.signal);
    const known = [...(this.#names ?? [])].join(', ');
    throw new PoolError('UNKNOWN_JOB', `${this.#settings.module} exports no function "${name}"; it has ${known}`);
  }

  #promote(): void {
    for (const [job, wait] of this.#queued) {
      if (this.#names === undefined || this.running >= this.#settings.threads) return;
      this.#queued.delete(job);
      this.#running.add(job);
      wait?.resolve();
    }
  }
}
