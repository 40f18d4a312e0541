import { z } from 'zod';
import { ActorProcess } from '../actor/actor-process.js';
import { OptionsError, ProcessError } from '../errors.js';
import { callback, duration, limit, parseOptions } from '../options.js';
import { isOrderly } from '../process/exit-reason.js';
import { actingProcess } from '../process/ownership.js';
import { OneShotTimer } from '../process/timers.js';
import type { BaseSelf, Pid } from '../process/types.js';
import { type Child, type ChildOptions, type ChildSpec, childRules, childShape } from '../supervisor/child.js';
import { ChildHandle } from '../supervisor/child-handle.js';
import { ResourceHolder } from './resource-holder.js';

/** The options of `sharedResource`. */
export interface SharedResourceOptions<T> extends ChildOptions {
  /** Makes the value, at the start and at each restart. If it throws, the start fails with that error. */
  open(self: BaseSelf): T | PromiseLike<T>;
  /** Releases the value. It runs once for each `open` that succeeded, however the process ends. */
  close?(value: T): unknown;
  /** How many uses may wait while the resource starts or restarts. Default: 10,000. */
  maxQueued?: number;
  /** How long a queued use may wait, in milliseconds. Default: 5000. */
  maxQueueTime?: number;
}

/** A pool or client that many requests share: both a supervisor's child, and the handle on its latest process. */
export interface SharedResource<T> extends Child {
  readonly pid: Pid | undefined;
  /**
   * Runs `work` with the value, and settles with the result of `work`. The work runs to its end even if the caller's
   * process ends first. If the resource crashes, this rejects with an `ExitError`.
   */
  use<R>(work: (value: T) => R | PromiseLike<R>): Promise<R>;
  /** Starts it with no supervisor above it. */
  start(): Promise<this>;
  /** Waits for the uses in progress, and then closes the value. */
  stop(): Promise<void>;
}

const schema = z.lazy(() =>
  z.strictObject({
    ...childShape,
    open: callback<(self: BaseSelf) => unknown>(),
    close: callback<(value: unknown) => unknown>().optional(),
    maxQueued: limit(0).default(10_000),
    maxQueueTime: duration.default(5000),
  }),
);

class ResourceHandle extends ChildHandle {
  /** The uses that are waiting for the resource to open. Each entry is the function that resumes one. */
  readonly #queue = new Set<() => void>();
  #latest: { process: ActorProcess; holder: ResourceHolder<unknown>; settings: z.output<typeof schema> } | undefined;

  constructor(options: unknown) {
    super('shared resource', () => this.#configure(options));
  }

  // This is async so that it rejects in the caller's async context. An unhandled failure is then blamed on the caller.
  async use(work: (value: unknown) => unknown): Promise<unknown> {
    if (typeof work !== 'function') throw new OptionsError('use() takes a function: db.use((pool) => pool.query(…))');
    if (this.#isOpening) await this.#untilOpen();
    const { process } = this;
    const holder = this.#latest?.holder;
    // During a stop, a use in progress may still make a nested use, which it may need in order to finish.
    if (holder?.isOpen && (!process.isEnding || actingProcess() === process)) return await holder.run(work);
    throw new ProcessError('NOPROC', `The shared resource ${process} is not open`);
  }

  override markStopped(): void {
    super.markStopped();
    this.#releaseQueue();
  }

  #releaseQueue(): void {
    for (const proceed of this.#queue) proceed();
  }

  get #isOpening(): boolean {
    if (this.#latest === undefined) return false;
    const { process, holder, settings } = this.#latest;
    if (holder.isOpen || this.isStopped) return false;
    if (process.reason === undefined) return true;
    return process.parent?.alive === true && settings.restart !== 'temporary' && !isOrderly(process.reason);
  }

  #untilOpen(): Promise<void> {
    const { maxQueued = 0, maxQueueTime = 0 } = this.#latest?.settings ?? {};
    if (this.#queue.size >= maxQueued) return Promise.resolve();
    return new Promise((resolve) => {
      const proceed = (): void => {
        timer.cancel();
        this.#queue.delete(proceed);
        resolve();
      };
      const timer = new OneShotTimer(maxQueueTime, proceed);
      this.#queue.add(proceed);
    });
  }

  #configure(options: unknown): ChildSpec {
    const settings = parseOptions('sharedResource', schema, options);
    const spawn: ChildSpec['spawn'] = (start) => {
      const holder = new ResourceHolder(settings, () => this.#releaseQueue());
      this.#latest = { process: new ActorProcess(start, holder), holder, settings };
      return this.#latest.process;
    };
    return { ...childRules(settings), kind: 'resource', type: 'worker', shutdown: settings.shutdown, spawn };
  }
}

/**
 * Runs a shared pool or client in a supervised process of its own. The sockets and timers that are made inside `use`
 * belong to that process, so no request is blamed for their errors, and a stray error restarts the resource.
 * @example
 * const db = sharedResource({ open: () => new pg.Pool(), close: (pool) => pool.end() });
 * await startApplication({ children: [db, web] });
 * const { rows } = await db.use((pool) => pool.query('select 1'));
 */
export function sharedResource<T>(options: SharedResourceOptions<T>): SharedResource<T> {
  return new ResourceHandle(options) as SharedResource<T>;
}
