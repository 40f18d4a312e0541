import type { ExitReason } from './exit-reason.js';

/** The address of a process that accepts messages of type `M`. A bare `Pid` is any process. */
export interface Pid<in M = never> {
  /** Unique within this thread, and never reused. */
  readonly id: number;
  /** The process's label in logs. */
  readonly label: string;
  /** The name of the process's node, or undefined if it is on this node. */
  readonly node: string | undefined;
  readonly alive: boolean;
  /** Resolves with the reason when the process ends. It never rejects. */
  readonly exited: Promise<ExitReason>;
  /**
   * Queues a message, by reference. A process that has ended ignores it. Only a full mailbox whose policy is `wait`
   * makes this return a promise, which resolves when there is room.
   */
  send(message: M): void | Promise<void>;
  /** Ends the process at once with the reason `killed`. It cannot be trapped. */
  kill(): void;
}

/** Stands for one monitor: it is in the monitor's `DOWN` message, and `demonitor` takes it. */
export interface MonitorRef {
  readonly target: Pid;
}

/** What a process that traps exits receives in place of an exit signal. */
export interface Exit {
  readonly type: 'EXIT';
  readonly pid: Pid;
  readonly reason: ExitReason;
}

/** What a monitor delivers when its target ends. */
export interface Down {
  readonly type: 'DOWN';
  readonly ref: MonitorRef;
  readonly pid: Pid;
  readonly reason: ExitReason;
}

/** A message that is yet to be sent, once or at intervals. */
export interface Timer {
  /** Returns false if nothing was left to send. A message that is already in the mailbox stays there. */
  cancel(): boolean;
}

/** Something that a process can own: a clean-up function, or an object that `using` would accept. */
export type Resource = ((reason: ExitReason) => unknown) | Disposable | AsyncDisposable;

/** The code of a function process. The process ends when it returns, and crashes when it throws. */
export type Body<M> = (self: Self<M>) => unknown;

/** A typed name. It stands for whichever process holds it, so it outlives restarts. */
export interface Name<in M = never> {
  readonly key: string;
  /** The process that holds the name now. */
  readonly pid: Pid<M> | undefined;
  /** Sends to the holder. Throws `NOPROC` when there is none, so that the message is not silently lost. */
  send(message: M): void | Promise<void>;
}

/** A bound on a mailbox. Signals, such as `EXIT` and `DOWN`, are neither counted nor dropped. */
export interface MailboxOptions {
  /** The most messages that may wait. */
  readonly capacity: number;
  /** What a send to a full mailbox does: makes the sender wait, drops a message, or ends the process. */
  readonly overflow: 'wait' | 'drop_oldest' | 'drop_newest' | 'exit';
}

/** A process that computes one value. Await it for the value. */
export interface Task<T> extends PromiseLike<T> {
  readonly pid: Pid;
  catch<B = never>(onError: (error: unknown) => B | PromiseLike<B>): Promise<T | B>;
}

/** The options of `self.task`. */
export interface TaskOptions {
  /** After this many milliseconds the task is ended, and rejects with `TASK_TIMEOUT`. Default: no limit. */
  timeout?: number;
  label?: string;
  /**
   * If false, a crash of the task does not end its owner: the task rejects with an `ExitError`, whose `cause` is the
   * error. The task still ends when its owner does. Default: true.
   */
  link?: boolean;
}

/** The options of `self.mapTasks`. */
export interface MapTasksOptions {
  /** The most items that may be in progress: their tasks are running, or their results wait for the loop. Default: 8. */
  concurrency?: number;
  /** Whether results come in the order of the items. If false, they come as the tasks finish. Default: true. */
  ordered?: boolean;
  /** The milliseconds that each task may take, before the loop fails with `TASK_TIMEOUT`. Default: no limit. */
  timeout?: number;
  /** The label of each task in logs. Default: the name of the function. */
  label?: string;
}

/** The options of `spawn` and `spawnLink`. */
export interface SpawnOptions<M> {
  /** Limits the messages that may wait. Default: no bound. */
  mailbox?: MailboxOptions;
  /** The process's label in logs. Default: its name, or the name of its function. */
  label?: string;
  /** A name to hold until the process ends. Starting throws `NAME_TAKEN` if another process holds it. */
  name?: Name<M>;
}

/** A process's handle on itself. Once the process has ended, nothing done through it has an effect. */
export interface BaseSelf<M = unknown> {
  readonly pid: Pid<M>;
  /** Aborts when the process ends, for whatever reason. Pass it to `fetch` and the like. */
  readonly signal: AbortSignal;
  /** While true, exit signals arrive as `EXIT` messages and do not end the process. */
  trapExits: boolean;
  /** Starts a function process that is linked to this one. */
  spawnLink<N = unknown>(body: Body<N>, options?: SpawnOptions<N>): Pid<N>;
  /**
   * Runs a function in a linked process, which also ends when this one does. If the task crashes, this process ends
   * too. With `link: false`, or if this process traps exits, the task rejects with an `ExitError` instead. The task
   * inherits the caller's `AsyncLocalStorage` values.
   * @example const [user, orders] = await Promise.all([self.task(loadUser), self.task(loadOrders)]);
   */
  task<T>(body: (self: Self) => T, options?: TaskOptions): Task<Awaited<T>>;
  /**
   * Runs a task for each item, a few at a time, and yields their results. Items are pulled as there is room, from when
   * the loop begins. If a task throws, the loop throws the same error. When that happens, or the loop is left, or this
   * process ends, the remaining tasks are ended and the iterator of `items` is closed.
   * @example
   * for await (const page of self.mapTasks(urls, (url, task) => load(url, task.signal), { concurrency: 8 })) save(page);
   */
  mapTasks<Item, T>(
    items: Iterable<Item> | AsyncIterable<Item>,
    body: (item: Item, task: Self) => T,
    options?: MapTasksOptions,
  ): AsyncIterableIterator<Awaited<T>>;
  /** Links two processes: when one ends, the other gets an exit signal. If `pid` has ended, the reason is `noproc`. */
  link(pid: Pid): void;
  /** Removes the link to `pid`, if there is one. */
  unlink(pid: Pid): void;
  /** Asks for one `DOWN` message when `pid` ends. If `pid` has already ended, the reason is `noproc`. */
  monitor(pid: Pid): MonitorRef;
  /** Ends a monitor, and takes its `DOWN` out of the mailbox if that has already arrived. */
  demonitor(ref: MonitorRef): void;
  /** Ends this process at once. The call returns, so write `return self.exit(reason)`. Default: `normal`. */
  exit(reason?: ExitReason): void;
  /** Sends an exit signal, as if this process had ended with `reason` and were linked to `pid`. */
  sendExit(pid: Pid, reason: ExitReason): void;
  /** Waits, and rejects with an `ExitError` if the process ends first. A negative time counts as 0. */
  sleep(ms: number): Promise<void>;
  /** Sends this process a message later, unless it has ended by then. A negative time counts as 0. */
  sendAfter(ms: number, message: M): Timer;
  /**
   * Sends this process a message every `ms`, without drift, until the timer is cancelled or the process ends. While
   * the last message is still in the mailbox no other is sent, so they do not pile up behind a busy process.
   * @example const timer = self.sendInterval(1000, 'tick');
   */
  sendInterval(ms: number, message: M): Timer;
  /**
   * Releases `resource` when the process ends, even by `kill`. The last one owned is released first.
   * @example const timer = setInterval(tick, 1000); self.own(() => clearInterval(timer));
   */
  own<R extends Resource>(resource: R): R;
  /** Gives up a resource without releasing it. */
  disown(resource: Resource): void;
}

/** An actor's handle on itself. */
export interface ActorSelf<M = unknown> extends BaseSelf<M> {
  /** Stops the actor once the current callback has returned: its reply is sent, then `terminate` runs. */
  finish(reason?: ExitReason): void;
}

/** A function process's handle on itself. */
export interface Self<M = unknown> extends BaseSelf<M> {
  /**
   * Takes the oldest message, or the oldest that `match` accepts; the others stay queued. With a `timeout`, resolves
   * with `undefined` if none came in time. Rejects with an `ExitError` if the process ends first.
   *
   * `cache: true` skips the messages that the same `match` function refused in earlier receives with `cache`. It saves
   * time over a long backlog, and is right only if `match` always gives one message the same answer.
   * @example const urgent = await self.receive({ match: isUrgent, timeout: 100 });
   */
  receive<T extends M>(options: {
    match: (message: M) => message is T;
    timeout?: undefined;
    cache?: boolean;
  }): Promise<T>;
  receive<T extends M>(options: {
    match: (message: M) => message is T;
    timeout: number;
    cache?: boolean;
  }): Promise<T | undefined>;
  receive<T>(options: { match: (message: unknown) => message is T; timeout?: undefined; cache?: boolean }): Promise<T>;
  receive<T>(options: {
    match: (message: unknown) => message is T;
    timeout: number;
    cache?: boolean;
  }): Promise<T | undefined>;
  receive(options?: { match?: (message: M) => boolean; timeout?: undefined; cache?: boolean }): Promise<M>;
  receive(options: { match?: (message: M) => boolean; timeout?: number; cache?: boolean }): Promise<M | undefined>;
}
