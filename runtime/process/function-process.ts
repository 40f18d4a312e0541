import { z } from 'zod';
import { OptionsError, ProcessError } from '../errors.js';
import { currentMetadata, inheritMetadata, type LogMetadata, withMetadata } from '../log-metadata.js';
import { parseOptions } from '../options.js';
import { BaseProcess, type ProcessOptions } from './base-process.js';
import { mailboxSchema } from './capacity.js';
import { currentErrorContext } from './error-context.js';
import { isReadable, NORMAL } from './exit-reason.js';
import { checkExpiries } from './expiry.js';
import { type Match, NOTHING } from './mailbox.js';
import { nameSchema } from './names.js';
import { copyContext, ownedBy, ownedInNewScope } from './ownership.js';
import type { Process } from './process.js';
import { mayContinue, schedule } from './scheduler.js';
import { TaskHandle, taskSchema } from './task.js';
import { checkDelay, OneShotTimer } from './timers.js';
import type { Body, Pid, Self, SpawnOptions, Task, TaskOptions } from './types.js';
import { ignore, isThenable } from './wait.js';

/** What a function process runs. It is an object so that a request can become a process without a closure. */
export interface Program {
  run(self: FunctionProcess): unknown;
  /** Called with the error that the program failed with. If it returns true, the process exits normally. */
  recover?(error: unknown): boolean;
  describe?(): Record<string, unknown>;
}

/** A pending `receive`. It is a large part of an idle process's memory, so it has as few fields as possible. */
class Receiver {
  readonly promise: Promise<unknown>;
  readonly condition: ReceiveCondition | undefined;
  resolve!: (message: unknown) => void;

  constructor(condition: ReceiveCondition | undefined) {
    this.condition = condition;
    this.promise = new Promise((resolve) => {
      this.resolve = resolve;
    });
  }

  reject(error: unknown): void {
    this.resolve(Promise.reject(error));
  }
}

/** The match and timeout of a `receive` that has either. */
class ReceiveCondition {
  readonly match: Match | undefined;
  readonly isCached: boolean;
  timer: OneShotTimer | undefined = undefined;
  /** Whether the first search of the mailbox has been made, so that later searches resume from there. */
  searching = false;
  expired = false;

  constructor(match: Match | undefined, isCached: boolean) {
    this.match = match;
    this.isCached = isCached;
  }
}

/** A process that is an async function, and pulls its messages with `receive`. */
export class FunctionProcess extends BaseProcess implements Self {
  /** A plain function is released when the process ends. A `Program` is kept, to describe late errors. */
  #program: Program | Body<unknown> | undefined;
  #started = false;
  #receiver: Receiver | undefined = undefined;

  constructor(options: ProcessOptions, program: Program | Body<unknown>) {
    super(options);
    this.#program = program;
  }

  get hasStarted(): boolean {
    return this.#started;
  }

  // biome-ignore lint/suspicious/noExplicitAny: the overloads of `Self` give the type.
  receive(options?: { match?: Match; timeout?: number | undefined; cache?: boolean }): Promise<any> {
    checkExpiries();
    if (!this.alive) return this.lateWait();
    const match = options?.match;
    const timeout = options?.timeout ?? Infinity;
    if (options !== undefined) checkReceive(options);
    if (this.#receiver !== undefined) {
      throw new ProcessError('BAD_RECEIVE', `${this} is already in a receive; use its timeout option, not a race`);
    }
    const hasMail = this.mailbox !== undefined && this.mailbox.size > 0;
    if (hasMail && match === undefined && mayContinue()) return Promise.resolve(this.mailbox?.shift());

    const condition = options && this.#conditionFor(match, timeout, options.cache === true);
    this.#receiver = new Receiver(condition);
    if (hasMail || condition?.expired) schedule(this);
    return this.#receiver.promise;
  }

  spawnLink<N = unknown>(body: Body<N>, options?: SpawnOptions<N>): Pid<N> {
    return spawnFunction(this, body, options);
  }

  task<T>(body: (self: Self) => T, options?: TaskOptions): Task<Awaited<T>> {
    return spawnTask(this, body, options);
  }

  describe(): Record<string, unknown> | undefined {
    return typeof this.#program === 'object' ? this.#program.describe?.() : undefined;
  }

  takeTurn(): boolean {
    if (!this.alive) return false;
    if (!this.#started) return ownedInNewScope(this, FunctionProcess.#start);
    // Only `match` runs user code here. A promise's continuation already has its own async context.
    return this.#receiver?.condition?.match ? ownedBy(this, FunctionProcess.#resume) : FunctionProcess.#resume(this);
  }

  protected onMessage(): void {
    if (this.#receiver !== undefined) schedule(this);
  }

  protected onEnd(): void {
    if (typeof this.#program === 'function') this.#program = undefined;
    const receiver = this.#receiver;
    if (receiver === undefined) return;
    this.#stopReceiving(receiver);
    receiver.promise.catch(ignore);
    receiver.reject(this.exitError());
  }

  static #start(process: FunctionProcess): boolean {
    const program = process.#program as Program | Body<unknown>;
    process.#started = true;
    process.settleStart();
    try {
      const result = typeof program === 'function' ? program(process) : program.run(process);
      // Bound methods are smaller than closures, and an idle process holds these for as long as it lives.
      if (isThenable(result)) result.then(process.#return.bind(process), process.#fail.bind(process));
      else process.end(NORMAL);
    } catch (error) {
      process.#fail(error);
    }
    return false;
  }

  #return(): void {
    this.end(NORMAL);
  }

  #fail(error: unknown): void {
    const program = this.#program;
    if (this.alive && typeof program === 'object' && isReadable(error) && program.recover?.(error)) this.end(NORMAL);
    else this.crash(error);
  }

  static #resume(process: FunctionProcess): boolean {
    const receiver = process.#receiver;
    if (receiver === undefined) return false;
    try {
      const message = process.#find(receiver);
      if (message === NOTHING && !receiver.condition?.expired) return false;
      receiver.resolve(message === NOTHING ? undefined : message);
    } catch (error) {
      receiver.reject(error);
    }
    process.#stopReceiving(receiver);
    return true;
  }

  #conditionFor(match: Match | undefined, timeout: number, isCached: boolean): ReceiveCondition {
    const condition = new ReceiveCondition(match, isCached);
    condition.expired = timeout <= 0;
    if (condition.expired || timeout === Infinity) return condition;
    condition.timer = new OneShotTimer(timeout, () => {
      condition.expired = true;
      schedule(this);
    });
    return condition;
  }

  #find({ condition }: Receiver): unknown {
    const { mailbox } = this;
    if (mailbox === undefined) return NOTHING;
    if (condition?.match === undefined) return mailbox.shift();
    if (condition.searching) return mailbox.resumeSearch(condition.match, condition.isCached);
    condition.searching = true;
    return mailbox.search(condition.match, condition.isCached);
  }

  #stopReceiving(receiver: Receiver): void {
    this.#receiver = undefined;
    receiver.condition?.timer?.cancel();
  }
}

/** Validates the options without zod, since a schema would cost more than the receive itself. */
function checkReceive(options: { match?: unknown; timeout?: unknown; cache?: unknown }): void {
  if (typeof options !== 'object') throw new OptionsError('receive() takes an object: { match, timeout }');
  for (const key in options) {
    if (key !== 'match' && key !== 'timeout' && key !== 'cache') {
      throw new OptionsError(`receive: unknown option "${key}" (the options are match, timeout, cache)`);
    }
  }
  if (options.timeout !== undefined) checkDelay('The timeout of receive()', options.timeout);
  if (options.match !== undefined && typeof options.match !== 'function') {
    throw new OptionsError('receive: option "match": expected a function');
  }
  if (options.cache !== undefined && typeof options.cache !== 'boolean') {
    throw new OptionsError('receive: option "cache": expected true or false');
  }
}

const spawnSchema = z.lazy(() =>
  z.strictObject({
    label: z.string().optional(),
    name: nameSchema.optional(),
    mailbox: mailboxSchema.optional(),
  }),
);

export function spawnFunction<M>(parent: Process | undefined, body: Body<M>, options?: SpawnOptions<M>): Process {
  if (typeof body !== 'function') throw new OptionsError('spawn() takes a function: spawn(async (self) => { … })');
  const { label, name, mailbox } = options === undefined ? NO_OPTIONS : parseOptions('spawn', spawnSchema, options);
  const identity = { label: label ?? name?.key ?? (body.name || 'process'), parent, name, mailbox };
  // A process with no link may outlive the work that started it, and serve others.
  const metadata = parent && currentMetadata();
  const process = new FunctionProcess(
    identity,
    metadata === undefined ? (body as Body<unknown>) : bodyWith(metadata, body),
  );
  if (parent === undefined) return process;
  inheritMetadata(process);
  process.errorContext = currentErrorContext();
  return process;
}

function bodyWith<M>(metadata: LogMetadata, body: Body<M>): Body<unknown> {
  return (self) => withMetadata(metadata, () => body(self as Self<M>));
}

const NO_OPTIONS: z.output<typeof spawnSchema> = {};

export function spawnTask<T>(owner: Process, body: (self: Self) => T, options: TaskOptions = {}): Task<Awaited<T>> {
  if (typeof body !== 'function') throw new OptionsError('task() takes a function: self.task(async (self) => …)');
  const { timeout, link, label = body.name || 'task' } = parseOptions('task', taskSchema, options);
  const compute = async (self: FunctionProcess): Promise<void> => outcome.resolve(await body(self));
  // The task takes the caller's async context, except for the owner of stray errors, which is the task itself.
  const context = copyContext();
  const run = (self: FunctionProcess) => context.runInAsyncScope(() => ownedBy(self, compute));
  const process = new FunctionProcess({ label, parent: owner }, { run });
  inheritMetadata(process);
  process.errorContext = currentErrorContext();
  // It keeps its parent, and so its place in the process tree. The handle ends it when its owner ends.
  if (!link) owner.unlink(process);
  const outcome = new TaskHandle<Awaited<T>>(process, owner, timeout);
  return outcome;
}

/**
 * Starts a function process. Its body begins after `spawn` returns.
 * @example
 * const pid = spawn<string>(async (self) => console.log(await self.receive()));
 * pid.send('hello');
 */
export function spawn<M = unknown>(body: Body<M>, options?: SpawnOptions<M>): Pid<M> {
  return spawnFunction(undefined, body, options);
}
