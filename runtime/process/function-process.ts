import { z } from 'zod';
import { OptionsError, ProcessError } from '../errors.js';
import { parseOptions } from '../options.js';
import { mailboxSchema } from './capacity.js';
import { isReadable, NORMAL } from './exit-reason.js';
import { type Match, NOTHING } from './mailbox.js';
import { nameSchema } from './names.js';
import { ownedBy } from './ownership.js';
import { type Birth, Process } from './process.js';
import { mayContinue, schedule } from './scheduler.js';
import { Outcome, taskSchema } from './task.js';
import { Alarm, checkDelay } from './timers.js';
import type { Body, Pid, Self, SpawnOptions, Task, TaskOptions } from './types.js';
import { ignore, isThenable, never } from './wait.js';

/** What a function process runs. An object, so that a request needs no closure to become a process. */
export interface Program {
  run(self: FunctionProcess): unknown;
  /** Offered the error that the program failed with. Returning true makes the exit a normal one. */
  recover?(error: unknown): boolean;
  describe?(): Record<string, unknown>;
}

/** A `receive` that is waiting. */
class Receiver {
  readonly promise: Promise<unknown>;
  readonly match: Match | undefined;
  resolve!: (message: unknown) => void;
  reject!: (error: unknown) => void;
  alarm: Alarm | undefined = undefined;
  /** Whether the mailbox's search in progress is this receiver's. */
  searching = false;
  expired = false;

  constructor(match: Match | undefined) {
    this.match = match;
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

/** A process that is an async function, and pulls its messages with `receive`. */
export class FunctionProcess extends Process implements Self {
  #program: Program | undefined;
  #started = false;
  #receiver: Receiver | undefined = undefined;

  constructor(birth: Birth, program: Program) {
    super(birth);
    this.#program = program;
  }

  // biome-ignore lint/suspicious/noExplicitAny: the overloads of `Self` give the type.
  receive(options?: { match?: Match; timeout?: number }): Promise<any> {
    if (!this.alive) return never();
    const match = options?.match;
    const timeout = options?.timeout ?? Infinity;
    if (options !== undefined) checkReceive(options);
    if (this.#receiver !== undefined) {
      throw new ProcessError('BAD_RECEIVE', `${this} is already in a receive; use its timeout option, not a race`);
    }
    const hasMail = this.mailbox !== undefined && this.mailbox.size > 0;
    if (hasMail && match === undefined && mayContinue()) return Promise.resolve(this.mailbox?.shift());

    const receiver = new Receiver(match);
    this.#receiver = receiver;
    if (timeout === 0) {
      receiver.expired = true;
    } else if (timeout !== Infinity) {
      receiver.alarm = new Alarm(timeout, () => {
        receiver.expired = true;
        schedule(this);
      });
    }
    if (hasMail || receiver.expired) schedule(this);
    return receiver.promise;
  }

  spawnLink<N = unknown>(body: Body<N>, options?: SpawnOptions<N>): Pid<N> {
    return spawnFunction(this, body, options);
  }

  task<T>(body: (self: Self) => T, options?: TaskOptions): Task<Awaited<T>> {
    return spawnTask(this, body, options);
  }

  describe(): Record<string, unknown> | undefined {
    return this.#program?.describe?.();
  }

  takeTurn(): boolean {
    if (!this.alive) return false;
    if (!this.#started) return ownedBy(this, FunctionProcess.#start);
    // Only a match is user code. The continuation of a promise has its owner already.
    return this.#receiver?.match ? ownedBy(this, FunctionProcess.#resume) : FunctionProcess.#resume(this);
  }

  protected onMessage(): void {
    if (this.#receiver !== undefined) schedule(this);
  }

  protected onEnd(): void {
    // A program that describes itself is kept for the reports of late errors.
    if (this.#program?.describe === undefined) this.#program = undefined;
    const receiver = this.#receiver;
    if (receiver === undefined) return;
    this.#stopReceiving(receiver);
    receiver.promise.catch(ignore);
    receiver.reject(this.exitError());
  }

  static #start(process: FunctionProcess): boolean {
    process.#started = true;
    process.settleStart();
    try {
      const result = process.#program?.run(process);
      if (isThenable(result)) {
        result.then(
          () => process.end(NORMAL),
          (error) => process.#fail(error),
        );
      } else {
        process.end(NORMAL);
      }
    } catch (error) {
      process.#fail(error);
    }
    return false;
  }

  #fail(error: unknown): void {
    if (this.alive && isReadable(error) && this.#program?.recover?.(error)) this.end(NORMAL);
    else this.crash(error);
  }

  static #resume(process: FunctionProcess): boolean {
    const receiver = process.#receiver;
    if (receiver === undefined) return false;
    try {
      const message = process.#find(receiver);
      if (message === NOTHING && !receiver.expired) return false;
      receiver.resolve(message === NOTHING ? undefined : message);
    } catch (error) {
      receiver.reject(error);
    }
    process.#stopReceiving(receiver);
    return true;
  }

  #find(receiver: Receiver): unknown {
    const { mailbox } = this;
    if (mailbox === undefined) return NOTHING;
    if (receiver.match === undefined) return mailbox.shift();
    if (receiver.searching) return mailbox.resumeSearch(receiver.match);
    receiver.searching = true;
    return mailbox.search(receiver.match);
  }

  #stopReceiving(receiver: Receiver): void {
    this.#receiver = undefined;
    receiver.alarm?.cancel();
  }
}

/** Checked by hand, since a schema would cost more than the receive. */
function checkReceive(options: { match?: unknown; timeout?: unknown }): void {
  if (typeof options !== 'object') throw new OptionsError('receive() takes an object: { match, timeout }');
  for (const key in options) {
    if (key !== 'match' && key !== 'timeout') {
      throw new OptionsError(`receive: unknown option "${key}" (the options are match, timeout)`);
    }
  }
  if (options.timeout !== undefined) checkDelay('The timeout of receive()', options.timeout);
  if (options.match !== undefined && typeof options.match !== 'function') {
    throw new OptionsError('receive: option "match": expected a function');
  }
}

export class BodyProgram<M> implements Program {
  readonly #body: Body<M>;

  constructor(body: Body<M>) {
    this.#body = body;
  }

  run(self: FunctionProcess): unknown {
    const body = this.#body;
    return body(self as Self<M>);
  }
}

const spawnSchema = z.strictObject({
  label: z.string().optional(),
  name: nameSchema.optional(),
  mailbox: mailboxSchema.optional(),
});

export function spawnFunction<M>(parent: Process | undefined, body: Body<M>, options?: SpawnOptions<M>): Process {
  if (typeof body !== 'function') throw new OptionsError('spawn() takes a function: spawn(async (self) => { … })');
  const { label, name, mailbox } = options === undefined ? NO_OPTIONS : parseOptions('spawn', spawnSchema, options);
  const birth = { label: label ?? name?.key ?? (body.name || 'process'), parent, name, mailbox };
  return new FunctionProcess(birth, new BodyProgram(body));
}

const NO_OPTIONS: z.output<typeof spawnSchema> = {};

export function spawnTask<T>(owner: Process, body: (self: Self) => T, options: TaskOptions = {}): Task<Awaited<T>> {
  if (typeof body !== 'function') throw new OptionsError('task() takes a function: self.task(async (self) => …)');
  const { timeout, label = body.name || 'task' } = parseOptions('task', taskSchema, options);
  const run = async (self: FunctionProcess): Promise<void> => outcome.resolve(await body(self));
  const outcome = new Outcome<Awaited<T>>(new FunctionProcess({ label, parent: owner }, { run }), owner, timeout);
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
