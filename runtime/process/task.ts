import { z } from 'zod';
import { ExitError, ProcessError } from '../errors.js';
import { duration } from '../options.js';
import { type ExitReason, shutdown } from './exit-reason.js';
import { checkExpiries } from './expiry.js';
import { watch } from './monitor.js';
import type { Process, Watcher } from './process.js';
import { OneShotTimer } from './timers.js';
import type { Task } from './types.js';
import { ignore } from './wait.js';

export const taskShape = { timeout: duration.default(Infinity) };
export const taskSchema = z.lazy(() =>
  z.strictObject({
    ...taskShape,
    label: z.string().optional(),
    link: z.boolean().default(true),
  }),
);

const OWNER_ENDED = shutdown('owner_ended');
const TIMED_OUT = shutdown('timeout');

/** The result of a process that computes one value. It ends the process when its owner ends, or its time is up. */
export class TaskHandle<T> implements Task<T>, Watcher, Disposable {
  readonly pid: Process;
  /** Whether anyone has asked for the result, and so will hear of a failure. */
  isAwaited = false;
  readonly #owner: Process | undefined;
  readonly #timer: OneShotTimer;
  readonly #promise: Promise<T>;
  #hasResult = false;
  #resolve!: (value: T) => void;
  #reject!: (error: unknown) => void;

  constructor(process: Process, owner: Process | undefined, timeout: number) {
    this.pid = process;
    this.#owner = owner;
    this.#promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      // Only the first `resolve` counts, so a task started by an ended process behaves like its other late waits.
      if (owner?.alive === false) resolve(owner.lateWait());
    });
    this.#promise.catch(ignore);
    this.#timer = new OneShotTimer(timeout, () => {
      this.#cancel(new ProcessError('TASK_TIMEOUT', `${process} did not finish within ${timeout} ms`), TIMED_OUT);
    });
    owner?.own(this);
    watch(process, this);
  }

  // biome-ignore lint/suspicious/noThenProperty: a task is awaited, and a plain promise could not tell whether it is.
  then<A = T, B = never>(
    onResult?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isAwaited = true;
    return this.#promise.then(onResult, onError);
  }

  catch<B = never>(onError: (error: unknown) => B | PromiseLike<B>): Promise<T | B> {
    return this.then(undefined, onError);
  }

  resolve(value: T): void {
    checkExpiries();
    this.#hasResult = true;
    this.#resolve(value);
  }

  reject(error: unknown): void {
    this.#reject(error);
  }

  down(reason: ExitReason): void {
    this.#timer.cancel();
    this.#owner?.disown(this);
    // An owner that traps exits learns of the exit from the task's result, so it does not also get an `EXIT`.
    if (this.#isLinked && this.#owner?.trapExits) this.#owner.unlink(this.pid);
    if (!this.#hasResult) this.#reject(new ExitError(this.pid, reason));
  }

  [Symbol.dispose](): void {
    this.#cancel(this.#owner?.exitError(), OWNER_ENDED);
  }

  get #isLinked(): boolean {
    return this.pid.parent === this.#owner;
  }

  #cancel(error: unknown, reason: ExitReason): void {
    this.#reject(error);
    if (this.#isLinked) this.#owner?.unlink(this.pid);
    this.pid.end(reason);
  }
}
