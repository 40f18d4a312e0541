import { z } from 'zod';
import { ExitError, OptionsError } from '../errors.js';
import { limit, parseOptions } from '../options.js';
import { describeError, shutdown } from './exit-reason.js';
import { type ItemSink, ItemSource, isIterable } from './item-source.js';
import { copyContext, inCopyOf } from './ownership.js';
import type { Process } from './process.js';
import { taskShape } from './task.js';
import type { MapTasksOptions, Self } from './types.js';
import { Wait } from './wait.js';

const schema = z.lazy(() =>
  z.strictObject({
    concurrency: limit().default(8),
    ordered: z.boolean().default(true),
    ...taskShape,
    label: z.string().optional(),
  }),
);

const CANCELLED = shutdown('cancelled');
const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/**
 * The iterator that `self.mapTasks` returns.
 *
 * - An item is in progress from the start of its task until the loop takes its result. At most `concurrency` are.
 * - The first failure stops everything. The loop still gets the results that were ready for it, and then the error.
 * - Once it has stopped, no task is running and the source has been told to close.
 */
class TaskMap<Item, T> implements AsyncIterableIterator<Awaited<T>>, ItemSink<Item>, Disposable {
  readonly #owner: Process;
  readonly #source: ItemSource<Item>;
  readonly #body: (item: Item, task: Self) => T;
  readonly #options: z.output<typeof schema>;
  /** The context of the call to `mapTasks`. The tasks and the source run in copies of it, whatever prompts them. */
  readonly #context = copyContext();
  readonly #running = new Set<Process>();
  /** The results that wait for the loop, by their position in the output. */
  readonly #results = new Map<number, Awaited<T>>();
  /** The calls of `next` that have no answer yet, oldest first. */
  readonly #waits: Wait<IteratorResult<Awaited<T>>>[] = [];
  /** `closing` lasts from a failure until the source has closed. */
  #phase: 'new' | 'running' | 'closing' | 'stopped' = 'new';
  #failure: { readonly error: unknown } | undefined = undefined;
  #started = 0;
  #finished = 0;
  #taken = 0;

  constructor(
    owner: Process,
    items: Iterable<Item> | AsyncIterable<Item>,
    body: (item: Item, task: Self) => T,
    options: z.output<typeof schema>,
  ) {
    this.#owner = owner;
    this.#source = new ItemSource(items, this);
    this.#body = body;
    this.#options = options;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Awaited<T>>> {
    if (!this.#owner.alive) return this.#owner.lateWait();
    if (this.#phase === 'new') {
      this.#phase = 'running';
      this.#owner.own(this);
    }
    const wait = new Wait<IteratorResult<Awaited<T>>>(this.#owner);
    this.#waits.push(wait);
    this.#advance();
    return wait.promise;
  }

  async return(): Promise<IteratorResult<Awaited<T>>> {
    this.#results.clear();
    this.#failure = undefined;
    const closed = this.#stop('stopped');
    this.#advance();
    await closed;
    return DONE;
  }

  [Symbol.dispose](): void {
    // The owner has ended, which rejects its waits.
    this.#waits.length = 0;
    this.return().catch(this.#reportCloseError);
  }

  onItem(item: Item): void {
    const { ordered, timeout, label = this.#body.name || 'task' } = this.#options;
    const body = this.#body;
    const index = this.#started++;
    const task = inCopyOf(this.#context, () =>
      this.#owner.task((self) => body(item, self), { link: false, timeout, label }),
    );
    const process = task.pid as Process;
    this.#running.add(process);
    task.then(
      (result) => {
        if (!this.#running.delete(process)) return;
        this.#results.set(ordered ? index : this.#finished++, result);
        this.#advance();
      },
      (error) => this.onError(thrownBy(process, error)),
    );
  }

  onPulled(): void {
    this.#advance();
  }

  onError(error: unknown): void {
    if (this.#phase !== 'running') return;
    this.#failure = { error };
    this.#stop('closing')
      .catch(this.#reportCloseError)
      .then(() => {
        this.#phase = 'stopped';
        this.#advance();
      });
  }

  /** Answers the calls of `next` that can be answered, and starts as many tasks as there is room for. */
  #advance(): void {
    while (this.#waits.length > 0 && this.#results.has(this.#taken)) {
      const value = this.#results.get(this.#taken) as Awaited<T>;
      this.#results.delete(this.#taken++);
      this.#waits.shift()?.resolve({ done: false, value });
    }
    while (this.#phase === 'running' && this.#source.canPull && this.#inProgress < this.#options.concurrency) {
      inCopyOf(this.#context, () => this.#source.pull());
    }
    if (this.#phase === 'running' && this.#source.isDone && this.#inProgress === 0) void this.#stop('stopped');
    if (this.#phase !== 'stopped') return;
    for (const wait of this.#waits.splice(0)) {
      if (this.#failure === undefined) wait.resolve(DONE);
      else wait.reject(this.#failure.error);
      this.#failure = undefined;
      this.#results.clear();
    }
  }

  get #inProgress(): number {
    return this.#started - this.#taken;
  }

  /** Ends the running tasks, and closes the source. */
  #stop(phase: 'closing' | 'stopped'): Promise<void> {
    this.#phase = phase;
    this.#owner.disown(this);
    const running = [...this.#running];
    this.#running.clear();
    return inCopyOf(this.#context, () => {
      for (const task of running) task.end(CANCELLED);
      return this.#source.close(this.#reportCloseError);
    });
  }

  /** For an error that the loop cannot throw, because it has ended or has another error to throw. */
  readonly #reportCloseError = (error: unknown): void => {
    const message = `The items of a mapTasks() in ${this.#owner} failed to close: ${describeError(error)}`;
    this.#owner.reportError(error, message);
  };
}

/** The error that a task threw, or else the error that says how it ended. */
function thrownBy(task: Process, error: unknown): unknown {
  return error instanceof ExitError && task.reason?.kind === 'error' ? task.reason.error : error;
}

/** Implements `self.mapTasks`. */
export function mapTasks<Item, T>(
  owner: Process,
  items: Iterable<Item> | AsyncIterable<Item>,
  body: (item: Item, task: Self) => T,
  options: MapTasksOptions = {},
): AsyncIterableIterator<Awaited<T>> {
  if (!isIterable(items)) throw new OptionsError('mapTasks() takes its items first: an array or another iterable');
  if (typeof body !== 'function') {
    throw new OptionsError('mapTasks() takes a function after its items: self.mapTasks(items, (item, task) => …)');
  }
  return new TaskMap(owner, items, body, parseOptions('mapTasks', schema, options));
}
