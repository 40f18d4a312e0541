import type { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { z } from 'zod';
import { ExitError, OptionsError } from '../errors.js';
import { Capacity } from './capacity.js';
import { registerCopy } from './copies.js';
import { reportCrash, reportError, reportLateError } from './crash-report.js';
import { orphanHook } from './distribution-hooks.js';
import { ProcessMailbox } from './error-context.js';
import { type ExitReason, isExitReason, KILLED, NOPROC, NORMAL } from './exit-reason.js';
import { startInterval } from './interval.js';
import { LateWaits } from './late-waits.js';
import type { Mailbox, Meter } from './mailbox.js';
import { mapTasks } from './map-tasks.js';
import { Monitor, watch } from './monitor.js';
import { assertFree, claim, free } from './names.js';
import { ownedBy } from './ownership.js';
import type { Process, SocketOrigin, Watcher } from './process.js';
import { checkResource, release } from './resources.js';
import { type Runnable, schedule } from './scheduler.js';
import { ExitMessage } from './signals.js';
import { adding, members, removing, type SmallSet } from './small-set.js';
import { enter, leave } from './table.js';
import { checkDelay, OneShotTimer } from './timers.js';
import { isTracing, traceExit, traceReceipt, traceSend } from './trace.js';
import type {
  Body,
  MailboxOptions,
  MapTasksOptions,
  MonitorRef,
  Name,
  Pid,
  Resource,
  Self,
  SpawnOptions,
  Task,
  TaskOptions,
  Timer,
} from './types.js';
import { Wait } from './wait.js';

/** The identity, parent and mailbox limit of a new process. */
export interface ProcessOptions {
  readonly label: string;
  /** The process that starts the new one. The two are linked. */
  readonly parent?: Process | undefined;
  readonly name?: Name | undefined;
  readonly mailbox?: MailboxOptions | undefined;
  /** Whether this is only a proxy for a process on another node. */
  readonly isRemote?: boolean;
}

/** Fields that few processes need. They are allocated on first use, so that other processes stay small. */
class Extras {
  name: string | undefined = undefined;
  abort: AbortController | undefined = undefined;
  exited: Promise<ExitReason> | undefined = undefined;
  exitError: ExitError | undefined = undefined;
  capacity: Capacity | undefined = undefined;
  lateWaits: LateWaits | undefined = undefined;
  errorContext: AsyncResource | undefined = undefined;
}

/** Decides which sent messages reach a process's mailbox. It replaces the mailbox's capacity. */
export abstract class SendFilter {
  abstract admit(message: unknown): Promise<void> | undefined;
}

// Every entry point that uses a process loads this module. A cluster's agent, which may rightly come from another copy, does not.
registerCopy();

let lastId = 0;

/** Ended processes whose exit has not yet been propagated. A queue avoids recursion on a long chain of links. */
const pendingExits: BaseProcess[] = [];
let isPropagating = false;

/**
 * The core that function processes and actors share: identity, mailbox, links, monitors, resources and exit. Users see
 * one object through two interfaces, `Pid` from outside and `Self` from inside.
 *
 * - `reason` is set exactly once, and from then on no turn runs and no message is queued.
 * - Links are symmetric between live processes.
 * - Ending never waits for user code, and never throws.
 */
export abstract class BaseProcess implements Process, Runnable {
  readonly id = ++lastId;
  label: string;
  parent: Process | undefined;
  reason: ExitReason | undefined = undefined;
  trapExits = false;
  mailbox: Mailbox | undefined = undefined;
  links: SmallSet<Process> = undefined;
  watchers: SmallSet<Watcher> = undefined;
  resources: SmallSet<Resource> = undefined;
  onStart: ((failure?: ExitReason) => void) | undefined = undefined;
  nextToRun: Runnable | undefined = undefined;
  older: Process | undefined = undefined;
  newer: Process | undefined = undefined;
  #bound: MailboxOptions | SendFilter | undefined;
  #extras: Extras | undefined = undefined;

  constructor({ label, parent, name, mailbox, isRemote }: ProcessOptions) {
    this.#bound = mailbox;
    this.label = label;
    this.parent = parent;
    if (isRemote) return;
    if (parent?.reason !== undefined) {
      // Nothing that an ended process does has an effect, so a child that it spawns has ended from the start.
      this.reason = NOPROC;
      return;
    }
    if (name !== undefined) {
      assertFree(name);
      claim(name.key, this);
      this.#more.name = name.key;
    }
    if (parent !== undefined) {
      this.links = parent;
      parent.links = adding(parent.links, this);
    }
    enter(this);
    schedule(this);
  }

  abstract readonly hasStarted: boolean;
  abstract takeTurn(): boolean;
  abstract spawnLink<N = unknown>(body: Body<N>, options?: SpawnOptions<N>): Pid<N>;
  abstract task<T>(body: (self: Self) => T, options?: TaskOptions): Task<Awaited<T>>;
  abstract describe(): Record<string, unknown> | undefined;
  /** Called when a message has been queued. */
  protected abstract onMessage(): void;
  /** Called once when the process ends, to reject pending waits and release the user's state. */
  protected abstract onEnd(reason: ExitReason): void;

  get pid(): this {
    return this;
  }

  get node(): string | undefined {
    return undefined;
  }

  get alive(): boolean {
    return this.reason === undefined;
  }

  get name(): string | undefined {
    return this.#extras?.name;
  }

  /** Defined once a message has been sent to a process whose mailbox is bounded. */
  get capacity(): Capacity | undefined {
    return this.#extras?.capacity;
  }

  get errorContext(): AsyncResource | undefined {
    return this.#extras?.errorContext;
  }

  set errorContext(context: AsyncResource | undefined) {
    if (context !== undefined) this.#more.errorContext = context;
  }

  get mailboxSize(): number {
    return this.mailbox === undefined ? 0 : this.mailbox.size;
  }

  get exited(): Promise<ExitReason> {
    const more = this.#more;
    more.exited ??= this.reason ? Promise.resolve(this.reason) : new Promise((down) => watch(this, { down }));
    return more.exited;
  }

  get signal(): AbortSignal {
    const more = this.#more;
    if (more.abort === undefined) {
      more.abort = new AbortController();
      if (!this.alive) more.abort.abort(this.exitError());
    }
    return more.abort.signal;
  }

  send(message: unknown): Promise<void> | undefined {
    if (isTracing) traceSend(this, message);
    const bound = this.#bound;
    if (bound === undefined || !this.alive) return void this.deliver(message);
    if (bound instanceof SendFilter) return bound.admit(message);
    const more = this.#more;
    more.capacity ??= new Capacity(this, bound);
    return more.capacity.admit(message);
  }

  setSendFilter(filter: SendFilter): void {
    this.#bound = filter;
  }

  children(): Process[] {
    return members(this.links).filter((process) => process.parent === this);
  }

  removeMessages(match: (message: unknown) => boolean): unknown[] {
    return this.mailbox?.removeAll(match) ?? [];
  }

  /** Makes a process that was started alone the child of a supervisor. */
  setParent(parent: Process, label: string): void {
    this.parent = parent;
    this.label = label;
    this.link(parent);
  }

  kill(): void {
    this.end(KILLED);
  }

  exit(reason: ExitReason = NORMAL): void {
    checkReason(reason);
    if (reason.kind === 'error' && this.alive) this.crash(reason.error);
    else this.end(reason);
  }

  sendExit(pid: Pid, reason: ExitReason): void {
    const target = asProcess(pid);
    checkReason(reason);
    if (!this.alive) return;
    if (target === this && !this.trapExits) this.exit(reason);
    else target.receiveExit(this, reason);
  }

  link(pid: Pid): void {
    const other = asProcess(pid);
    if (!this.alive || other === this) return;
    if (other.alive) {
      this.links = adding(this.links, other);
      other.links = adding(other.links, this);
      other.onLink('link', this);
    } else {
      this.receiveExit(other, NOPROC);
    }
  }

  unlink(pid: Pid): void {
    const other = asProcess(pid);
    if (!this.alive) return;
    this.links = removing(this.links, other);
    other.links = removing(other.links, this);
    other.onLink('unlink', this);
  }

  monitor(pid: Pid): MonitorRef {
    return new Monitor(this, asProcess(pid));
  }

  demonitor(ref: MonitorRef): void {
    if (!(ref instanceof Monitor)) throw new OptionsError('demonitor() takes what monitor() returned');
    if (ref.owner === this) ref[Symbol.dispose]();
  }

  mapTasks<Item, T>(
    items: Iterable<Item> | AsyncIterable<Item>,
    body: (item: Item, task: Self) => T,
    options?: MapTasksOptions,
  ): AsyncIterableIterator<Awaited<T>> {
    return mapTasks(this, items, body, options);
  }

  sleep(ms: number): Promise<void> {
    checkDelay('sleep()', ms);
    return new Wait<void>(this, (wait) => {
      const timer = new OneShotTimer(ms, () => wait.resolve());
      return () => timer.cancel();
    }).promise;
  }

  sendAfter(ms: number, message: unknown): Timer {
    checkDelay('sendAfter()', ms);
    let pending = true;
    const cancel = (): boolean => {
      const wasPending = pending;
      pending = false;
      timer.cancel();
      this.disown(cancel);
      return wasPending;
    };
    const timer = new OneShotTimer(ms, () => {
      cancel();
      // A send filter applies to other senders, not to the process's own timers. If it dropped a timer's message, the
      // process would never set its next timer.
      if (this.#bound instanceof SendFilter) this.deliver(message);
      else this.send(message);
    });
    this.own(cancel);
    return { cancel };
  }

  sendInterval(ms: number, message: unknown): Timer {
    return startInterval(this, ms, message);
  }

  own<R extends Resource>(resource: R): R {
    checkResource(resource);
    if (this.reason === undefined) this.resources = adding<Resource>(this.resources, resource);
    else release(this, resource, this.reason);
    return resource;
  }

  disown(resource: Resource): void {
    this.resources = removing(this.resources, resource);
  }

  deliver(message: unknown, meter?: Meter): void {
    if (this.reason !== undefined) return;
    if (isTracing) traceReceipt(this, message);
    this.mailbox ??= new ProcessMailbox();
    this.mailbox.push(message, meter);
    this.onMessage();
  }

  receiveExit(from: Process, reason: ExitReason): void {
    if (this.trapExits) this.deliver(new ExitMessage(from, reason));
    else if (reason.kind !== 'normal') this.end(reason);
  }

  crash(error: unknown, socket?: SocketOrigin): void {
    // Other processes may have used the socket, so its loss is reported whatever state this process is in.
    if (socket !== undefined || (this.alive && this.onStart === undefined)) reportCrash(this, error, socket);
    else if (!this.alive) reportLateError(this, error);
    this.end({ kind: 'error', error });
  }

  reportError(error: unknown, message: string, details: Record<string, unknown> = {}, context?: AsyncResource): void {
    reportError(this, error, message, details, context);
  }

  end(reason: ExitReason): void {
    if (this.reason !== undefined) return;
    this.reason = reason;
    if (this.node === undefined) leave(this);
    if (this.#extras?.name !== undefined) free(this.#extras.name);
    if (isPropagating) {
      pendingExits.push(this);
      return;
    }
    isPropagating = true;
    this.#propagateExit();
    if (pendingExits.length > 0) {
      for (const process of pendingExits) process.#propagateExit();
      pendingExits.length = 0;
    }
    isPropagating = false;
  }

  /** Called when another process has linked to this one, or unlinked. */
  protected onLink(_change: 'link' | 'unlink', _from: Process): void {}

  /** Tells whoever waits for the start that it has succeeded, or why it has not. */
  protected settleStart(failure?: ExitReason): void {
    const { onStart } = this;
    this.onStart = undefined;
    onStart?.(failure);
  }

  exitError(): ExitError {
    const more = this.#more;
    if (more.exitError === undefined) {
      // Skip the stack trace. It would show whoever ended the process, and would be most of the cost of an exit.
      const { stackTraceLimit } = Error;
      Reflect.set(Error, 'stackTraceLimit', 0);
      more.exitError = new ExitError(this, this.reason ?? NOPROC);
      Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    }
    return more.exitError;
  }

  lateWait(): Promise<never> {
    const more = this.#more;
    more.lateWaits ??= new LateWaits(this);
    return more.lateWaits.next();
  }

  toString(): string {
    return `<${this.label}#${this.id}>`;
  }

  toJSON(): string {
    return this.toString();
  }

  [inspect.custom](): string {
    return this.toString();
  }

  get #more(): Extras {
    this.#extras ??= new Extras();
    return this.#extras;
  }

  #propagateExit(): void {
    const reason = this.reason as ExitReason;
    if (orphanHook !== undefined && this.links !== undefined && this.links !== this.parent) orphanHook(this);
    if (this.resources !== undefined || this.#extras?.abort !== undefined) {
      // Clean-ups and abort listeners run as this process's code, not as the code of whoever ended it.
      ownedBy(this, BaseProcess.#releaseAll);
    }
    this.onEnd(reason);
    this.settleStart(reason);
    this.#extras?.capacity?.close();
    if (isTracing) traceExit(this, reason);
    this.mailbox = undefined;
    this.#bound = undefined;
    if (this.watchers !== undefined) for (const watcher of members(this.watchers)) watcher.down(reason);
    this.watchers = undefined;
    for (const other of members(this.links)) {
      other.links = removing(other.links, this);
      other.receiveExit(this, reason);
    }
    this.links = undefined;
    // Otherwise a chain of processes that each start their successor would never be garbage collected.
    if (this.parent?.alive === false) this.parent = undefined;
  }

  static #releaseAll(process: BaseProcess): void {
    const resources = members(process.resources).reverse();
    process.resources = undefined;
    for (const resource of resources) release(process, resource, process.reason as ExitReason);
    process.#extras?.abort?.abort(process.exitError());
  }
}

export const pidSchema = z.custom<Process>((value) => value instanceof BaseProcess, 'expected a pid, such as self.pid');

export function asProcess(pid: unknown): BaseProcess {
  if (pid instanceof BaseProcess) return pid;
  throw new OptionsError(`Expected a pid, but got ${inspect(pid, { depth: 0 })}`);
}

export function asLocal(method: string, pid: unknown): Process {
  if (asProcess(pid).node === undefined) return pid as Process;
  throw new OptionsError(`${method}() takes a process of this node, and ${pid} is not one`);
}

export function checkReason(reason: ExitReason): void {
  if (isExitReason(reason)) return;
  throw new OptionsError(`An exit reason is an object such as { kind: 'shutdown' }, but got ${inspect(reason)}`);
}
