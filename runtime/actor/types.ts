import type { ExitReason } from '../process/exit-reason.js';
import type { ActorSelf, MailboxOptions, Name, Pid } from '../process/types.js';
import type { Child, ChildOptions } from '../supervisor/child.js';
import type { Deferred } from './deferred.js';

// biome-ignore lint/suspicious/noExplicitAny: a constraint that every list of parameters must satisfy.
type AnyArguments = any[];

/** An actor's calls or casts: each takes the state, then the sender's arguments. */
export type Handlers<State> = Record<string, (state: State, ...args: AnyArguments) => unknown>;

type Arguments<Handler> = Handler extends (state: never, ...args: infer Rest) => unknown ? Rest : never;
type Reply<Handler> = Handler extends (...args: never) => infer Result ? Settled<Awaited<Result>> : never;
type Settled<Result> = Result extends Deferred<infer T> ? T : Result;

/**
 * The type of a mailbox: the one that `self` is annotated with, or else the one that `info` takes. They are two type
 * parameters because TypeScript settles the first as soon as it meets a `self` with no annotation.
 */
export type MessageOf<M, Info> = unknown extends M ? Info : M;

/** The callbacks of an actor. Each may be async, and the next message waits until it has finished. */
export interface ActorDefinition<
  State,
  Args extends unknown[],
  Calls,
  Casts,
  M,
  Info = M,
  This extends ThisTypes = ThisTypes<Calls, Casts, MessageOf<M, Info>>,
> {
  /** The actor's label in logs, and its default id under a supervisor. */
  label?: string;
  /** Makes the state from the arguments of `start`. If it throws, the start fails with that error. */
  init(self: ActorSelf<M>, ...args: Args): State | Promise<State>;
  /** Runs after `init`, when the start has succeeded, and before any message. It is OTP's `handle_continue`. */
  continue?(state: State, self: ActorSelf<M>): unknown;
  /**
   * Handlers whose result is the reply. If one throws, the actor crashes and the caller gets an `ExitError`. To say no
   * without a crash, return `refuse(error)`. A handler that is written as a method has its process in `this.self`.
   */
  calls?: Calls & Handlers<State> & ThisType<This['calls'] & Handlers<State> & ActorThis<This['message']>>;
  /** Requests with no reply. */
  casts?: Casts & Handlers<State> & ThisType<This['casts'] & Handlers<State> & ActorThis<This['message']>>;
  /** Takes every other message, `EXIT` and `DOWN` included. */
  info?: (state: State, message: MessageOf<M, Info>, self: ActorSelf<MessageOf<M, Info>>) => unknown;
  /** Runs before a stop or a shutdown, and after a crash. A kill skips it; use `self.own` to clean up after a kill. */
  terminate?(state: State, reason: ExitReason, self: ActorSelf<M>): unknown;
  /** After this many milliseconds with no message, `idle` runs. If there is no `idle`, the actor stops normally. */
  idleTimeout?: number;
  /** Runs when no message has come for `idleTimeout`. */
  idle?(state: State, self: ActorSelf<M>): unknown;
  /** Limits the messages that may wait. Default: no bound. */
  mailbox?: ActorMailboxOptions;
  /** Gives what the observer shows in place of the state, so that you can leave secrets out. */
  formatState?(state: State): unknown;
  /**
   * Only for `keyedActors`. Gives the data to pass on when the key moves to another node in an orderly way. The
   * successor's `init` gets that data after the key.
   */
  handoff?(state: State): NoInfer<HandedOff<Args>>;
}

/** What `handoff` returns: the second argument of `init`, or undefined to pass nothing on. */
export type HandedOff<Args extends unknown[]> = Args[1] | undefined | Promise<Args[1] | undefined>;

/** What `this` is in an actor's callbacks, unless they are arrow functions. */
export interface ActorThis<M> {
  /** The actor's own process. */
  readonly self: ActorSelf<M>;
}

/**
 * The types that `this` is made of. TypeScript settles every type parameter in `this` as soon as a callback's result
 * depends on `this`. These copies take that in place of the real parameters, which later callbacks may still add to.
 */
export interface ThisTypes<Calls = unknown, Casts = unknown, M = unknown> {
  calls: Calls;
  casts: Casts;
  message: M;
}

/** An actor's mailbox can have a capacity, can drop expired calls, or both. */
export type ActorMailboxOptions = (MailboxOptions | { capacity?: undefined; overflow?: undefined }) & {
  /** Whether to skip a call whose caller has stopped waiting, or would stop before the reply came. Default: false. */
  readonly dropExpired?: boolean;
};

/** The requests that an actor takes, by pid or by name. */
export interface ActorRequests<Calls, Casts> {
  /** Sends a request and resolves with its reply. Rejects if the actor ends first, or takes more than 5 s. */
  call<K extends keyof Calls>(name: K, ...args: Arguments<Calls[K]>): Promise<Reply<Calls[K]>>;
  /**
   * `call`, with a timeout of its own.
   * @example await pid.callWith({ timeout: 60_000 }, 'rebuild');
   */
  callWith<K extends keyof Calls>(
    options: { timeout?: number },
    name: K,
    ...args: Arguments<Calls[K]>
  ): Promise<Reply<Calls[K]>>;
  /**
   * Sends a request and does not wait for it. The name may come from `casts` or from `calls`. If the mailbox is full and
   * its `overflow` is `wait`, this returns a promise that resolves when there is room.
   */
  cast<K extends keyof (Calls & Casts)>(name: K, ...args: Arguments<(Calls & Casts)[K]>): void | Promise<void>;
}

/** The address of a running actor. */
export interface ActorPid<Calls, Casts = unknown, M = never> extends Pid<M>, ActorRequests<Calls, Casts> {
  /** Ends the actor after the messages already queued, through `terminate`. Default reason: `normal`. */
  stop(reason?: ExitReason): Promise<ExitReason>;
}

/** A name for an actor. While nobody holds it, `call` rejects and `cast` throws, with `NOPROC`. */
export interface ActorName<Calls, Casts = unknown, M = never> extends Name<M>, ActorRequests<Calls, Casts> {
  readonly pid: ActorPid<Calls, Casts, M> | undefined;
}

export interface ActorChildOptions<M> extends ChildOptions {
  /** A name that the actor holds, and takes again after each restart. */
  name?: Name<M>;
}

/** An actor with its arguments and options. It goes in a supervisor's `children`, or starts alone. */
export interface ActorChild<Calls, Casts, M> extends Child {
  start(): Promise<ActorPid<Calls, Casts, M>>;
}

/** A kind of actor, of which any number can run. If its `init` needs no argument, it can be used as a child. */
export type Actor<Args extends unknown[], Calls, Casts, M> = ActorFactory<Args, Calls, Casts, M> &
  ([] extends Args ? Child : unknown);

export interface ActorFactory<Args extends unknown[], Calls, Casts, M> {
  /** Starts an actor that is linked to nothing, and resolves when its `init` has finished. */
  start(...args: Args): Promise<ActorPid<Calls, Casts, M>>;
  /**
   * Binds the arguments of `init`, with a name and restart rules.
   * @example supervisor({ children: [counter.child({ name: hits, args: [0] })] });
   */
  child(
    ...options: [] extends Args
      ? [options?: ActorChildOptions<M> & { args?: Args }]
      : [options: ActorChildOptions<M> & { args: Args }]
  ): ActorChild<Calls, Casts, M>;
  /**
   * Gives an actor of this kind its own pid, with the types of its calls and casts.
   * @example casts: { start() { counter.pidOf(this.self).cast('add', 1); } }
   */
  pidOf(self: { readonly pid: Pid; finish(): void }): ActorPid<Calls, Casts, M>;
  /** Makes a name that is typed by this actor's calls, casts and messages. */
  named(key: string): ActorName<Calls, Casts, M>;
}
