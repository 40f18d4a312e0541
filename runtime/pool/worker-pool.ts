import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { ActorProcess } from '../actor/actor-process.js';
import { ProcessError } from '../errors.js';
import { limit, parseOptions, renameOptions } from '../options.js';
import { pidSchema } from '../process/base-process.js';
import { taskShape } from '../process/task.js';
import type { Pid, Task } from '../process/types.js';
import { type Child, type ChildOptions, type ChildSpec, childRules, childShape } from '../supervisor/child.js';
import { ChildHandle } from '../supervisor/child-handle.js';
import { usableCores } from './cpu-quota.js';
import { Dispatcher } from './dispatcher.js';

/** The options of `workerPool`. */
export interface WorkerPoolOptions extends ChildOptions {
  /** The module whose exported functions are the jobs: `new URL('./jobs.js', import.meta.url)`, or an absolute path. */
  module: URL | string;
  /**
   * The number of threads. Default: the number of cores within the container's CPU quota minus one, and at least one.
   */
  threads?: number;
  /** The most jobs that wait for a thread. Past that, `run` throws `QUEUE_FULL`. Default: 1024. */
  maxQueued?: number;
  /** @deprecated The earlier name of `maxQueued`. */
  maxQueue?: number;
  /** The most heap that each thread may use, in megabytes. Default: Node's. */
  maxHeapMb?: number;
}

/** What ends a job early, for `runWith`. */
export interface JobOptions {
  /** The job is cancelled when this process ends. In a handler, pass `self.pid`. */
  owner?: Pid;
  /** After this many milliseconds, including time in the queue, the job is ended and rejects with `TASK_TIMEOUT`. */
  timeout?: number;
}

type JobName<Jobs> = { [K in keyof Jobs]: Jobs[K] extends (...args: never) => unknown ? K : never }[keyof Jobs];
type JobArguments<Job> = Job extends (...args: infer Args) => unknown ? Args : never;
type JobResult<Job> = Job extends (...args: never) => infer Result ? Awaited<Result> : never;

/** A pool of threads: both a child for a supervisor, and the handle on it. The handle stays valid across restarts. */
export interface WorkerPool<Jobs> extends Child {
  readonly pid: Pid | undefined;
  /** The number of jobs that have a thread. */
  readonly running: number;
  /** The number of jobs that are waiting for a thread. */
  readonly queued: number;
  /** Starts it with no supervisor. Rejects if the module cannot be loaded. */
  start(): Promise<this>;
  /** Refuses new jobs, and gives running and queued jobs the `shutdown` time to finish. */
  stop(): Promise<void>;
  /** Runs one of the module's functions on a thread. The job is a process, and killing it stops even a busy loop. */
  run<K extends JobName<Jobs>>(name: K, ...args: JobArguments<Jobs[K]>): Task<JobResult<Jobs[K]>>;
  /**
   * `run`, with an owner or a timeout.
   * @example await pool.runWith({ owner: self.pid }, 'resize', image);
   */
  runWith<K extends JobName<Jobs>>(
    options: JobOptions,
    name: K,
    ...args: JobArguments<Jobs[K]>
  ): Task<JobResult<Jobs[K]>>;
}

const moduleSchema = z
  .custom<URL | string>(
    (value) => value instanceof URL || (typeof value === 'string' && (isAbsolute(value) || value.startsWith('file:'))),
    "expected new URL('./jobs.js', import.meta.url), or an absolute path",
  )
  .transform((value) => String(typeof value === 'string' && isAbsolute(value) ? pathToFileURL(value) : value));

const schema = z.lazy(() =>
  z.strictObject({
    ...childShape,
    module: moduleSchema,
    threads: z
      .int()
      .positive()
      .default(() => Math.max(1, usableCores() - 1)),
    maxQueued: limit(0).default(1024),
    maxHeapMb: z.int().min(8).optional(),
  }),
);

/** How long the threads have to exit once the jobs have had their `shutdown` time, in milliseconds. */
const THREAD_EXIT = 5000;

const jobSchema = z.lazy(() =>
  z.strictObject({
    ...taskShape,
    owner: pidSchema.optional(),
  }),
);

class WorkerPoolHandle extends ChildHandle {
  get running(): number {
    return this.#dispatcher?.running ?? 0;
  }

  get queued(): number {
    return this.#dispatcher?.queued ?? 0;
  }

  run(name: string, ...args: unknown[]): Task<unknown> {
    return this.runWith({}, name, ...args);
  }

  runWith(options: JobOptions, name: string, ...args: unknown[]): Task<unknown> {
    const { owner, timeout } = parseOptions('runWith', jobSchema, options);
    const pool = this.process;
    if (pool.isStopping) throw new ProcessError('NOPROC', `${pool} is stopping, and takes no more jobs`);
    return (pool.behaviour as Dispatcher).submit(pool, owner, timeout, name, args);
  }

  get #dispatcher(): Dispatcher | undefined {
    return this.pid?.behaviour as Dispatcher | undefined;
  }
}

/**
 * Defines a pool of threads for work that would block the event loop. Its jobs are the functions that `module` exports,
 * and are typed from them.
 * @example
 * const pool = workerPool<typeof import('./jobs.js')>({ module: new URL('./jobs.js', import.meta.url) });
 * await startApplication({ children: [pool, web] });
 * const digest = await pool.run('hash', password);
 */
export function workerPool<Jobs = Record<string, (...args: unknown[]) => unknown>>(
  options: WorkerPoolOptions,
): WorkerPool<Jobs> {
  return new WorkerPoolHandle('workerPool', (): ChildSpec => {
    const settings = parseOptions(
      'workerPool',
      schema,
      renameOptions('workerPool', options, { maxQueue: 'maxQueued' }),
    );
    const spawn: ChildSpec['spawn'] = ({ parent, label, stopTimeout = Infinity }) =>
      new ActorProcess({ label, parent, stopTimeout: stopTimeout + THREAD_EXIT }, new Dispatcher(settings));
    return { ...childRules(settings), kind: 'pool', type: 'worker', shutdown: settings.shutdown, spawn };
  }) as never;
}
