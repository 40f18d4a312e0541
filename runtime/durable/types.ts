import type { Accepts } from '../distribution/exposure.js';
import type { RemudaNode } from '../distribution/types.js';
import type { Key } from '../groups/key.js';
import type { Pid } from '../process/types.js';
import type { BackoffOptions } from '../supervisor/backoff.js';
import type { Child, ChildOptions } from '../supervisor/child.js';
import type { DurableStore } from './stores/store.js';

/** Every list of parameters satisfies this. Unlike `any[]`, it leaves a parameter with a default its own type. */
type AnyArguments = never[];

type Arguments<Handler> = Handler extends (turn: never, ...args: infer Rest) => unknown ? Rest : never;
type Reply<Handler> = Handler extends (...args: never) => infer Result ? Awaited<Result> : never;

/** The arguments of each timer, by its name. */
export type TimerArguments = Record<string, unknown[]>;

/** A timer whose arguments have not been declared takes none. */
type TimersOf<Names extends string, Declared> = {
  [Name in Names]: Name extends keyof Declared ? Extract<Declared[Name], unknown[]> : [];
};

/**
 * One run of a handler. All that it does is committed together when the handler returns, or not at all if it throws. A
 * function that takes a turn names only the events and the timers that it uses.
 * @example function remind(turn: Turn<Cart, CartEvent, { expire: [] }>) {}
 */
export interface Turn<State, Event = never, Timers extends TimerArguments = Record<never, []>, K = Key> {
  readonly key: K;
  /** This turn's own copy of the state. Change it in place, or assign a new one. */
  state: State;
  /** Aborted if the turn is given up: it has run past `turnTimeout`, or its actor has been killed. */
  readonly signal: AbortSignal;
  /** Appends an event to the key's feed, and returns its number. */
  readonly emit: (event: Event) => number;
  /** Has the handler `timers[name]` run in `delay` milliseconds. It replaces any pending timer of that name. */
  setTimer<Name extends keyof Timers>(name: Name, delay: number, ...args: Timers[Name]): void;
  /**
   * `setTimer` for a handler that needs several timers at once. It replaces only the timer with the same `id`.
   * @example turn.setTimerWith({ id: `hold ${seat}` }, 'release', 60_000, seat);
   */
  setTimerWith<Name extends keyof Timers>(
    options: { id: string },
    name: Name,
    delay: number,
    ...args: Timers[Name]
  ): void;
  /** Cancels the timer with this name or id, and tells whether there was one. */
  cancelTimer(id: string): boolean;
  /** Has another durable actor of the same store run one of its calls, exactly once, after this turn has committed. */
  send<Calls, Name extends keyof Calls>(to: DurableTarget<Calls>, name: Name, ...args: Arguments<Calls[Name]>): void;
  /** Deletes the actor's state, timers and events when this turn commits. The turn's sends still go out. */
  delete(): void;
}

/** The options of `durableActors`. Times are in milliseconds. */
export interface DurableActorsOptions<State, Calls, Event, TimerName extends string, Declared, K> extends ChildOptions {
  /** Names this set of keys in the store and on every node. Letters, digits, `_` and `-`. */
  type: string;
  /** Where the states, events and timers are kept. */
  store: DurableStore;
  /** With no node, all the actors run in this program. */
  node?: RemudaNode | undefined;
  /** Gives the state of a key that has none. It is stored only once a turn changes something. */
  initial(key: K): State;
  /** Handlers whose result is the reply. If one throws, nothing changes, and the caller gets the error. */
  calls: Calls &
    Record<
      string,
      (
        turn: Turn<State, NoInfer<Event>, TimersOf<NoInfer<TimerName>, Declared>, NoInfer<K>>,
        ...args: AnyArguments
      ) => unknown
    >;
  /** The handlers of the actor's timers, by name. */
  timers?: {
    [Name in TimerName]: (
      turn: Turn<State, NoInfer<Event>, TimersOf<NoInfer<TimerName>, Declared>, NoInfer<K>>,
      ...args: TimersOf<Name, Declared>[Name]
    ) => unknown;
  };
  /**
   * Declares the types that cannot be inferred. Its value is never read.
   * @example types: {} as { event: { who: string }; timers: { release: [seat: number] } }
   */
  types?: { event?: Event; timers?: Declared };
  /** The version of the state's shape. Default: 1. */
  version?: number;
  /** Turns a state that was stored at the earlier version `from` into one of this `version`. */
  // biome-ignore lint/suspicious/noExplicitAny: the shape depends on `from`, and only the user knows it.
  migrate?(state: any, from: number, key: K): NoInfer<State>;
  /** How much history the store keeps. */
  retention?: {
    /** How long a repeat of a caller's id gets the first reply. Default: 86,400,000 (one day). */
    calls?: number;
    /** How many of each key's latest events are kept. Default: 100,000. */
    events?: number;
  };
  /** The waits between the attempts at a timer or a send that throws. It is set aside after `attempts` (default: 20). */
  retry?: BackoffOptions & { attempts?: number };
  /** The schemas of the calls that other nodes may make, as in `expose`. Default: any. */
  accept?: Pick<Accepts, 'calls'>;
  /** How long an async turn may take. Default: 30,000. */
  turnTimeout?: number;
  /** How long after its last turn an actor is unloaded. Default: 60,000. */
  idleTimeout?: number;
  /** How long an actor has to finish its turns when it is stopped or moved. Default: 5000. */
  stopTimeout?: number;
  /** The most bytes in one state, event, reply or list of arguments, as stored. Default: 8 MiB. */
  maxSize?: number;
  /** The most actors that one node has loaded. Default: 1,000,000. */
  maxActors?: number;
  /** The most calls from this node that may be unanswered at once. Default: 100,000. */
  maxWaiting?: number;
}

/** The options of one call. */
export interface DurableCallOptions {
  /** A repeat of the call with this id gets the first reply, and changes nothing. Default: a new id. */
  id?: string | undefined;
  /** How long to keep trying, in milliseconds. Default: 15,000. */
  timeout?: number | undefined;
}

/** An event with its number. A key's events are numbered from 1. */
export interface DurableEvent<Event = unknown> {
  readonly seq: number;
  readonly event: Event;
}

/** A committed state, with the number of the last event that it includes. */
export interface DurableSnapshot<State = unknown> {
  readonly seq: number;
  readonly state: State;
}

/** What can be read of one key without running its actor. */
export interface DurableFeed<State = unknown, Event = unknown> {
  /**
   * Yields the key's events in order, and then waits for more. It begins after the number `after`, or else with the
   * oldest that is kept. It throws `EVENTS_GONE` if the next event is no longer kept, and the signal's reason on an abort.
   */
  events(options?: {
    after?: number | undefined;
    signal?: AbortSignal | undefined;
  }): AsyncGenerator<DurableEvent<Event>, void>;
  /** Reads the state, and the number of the last event that it includes, without running the actor. */
  snapshot(): Promise<DurableSnapshot<State>>;
}

declare const callsType: unique symbol;

/** An actor that a turn can send to. */
export interface DurableTarget<Calls> {
  readonly [callsType]: Calls;
}

/** The address of one key. It is valid whether or not the key's actor is loaded, and wherever that actor moves. */
export interface DurableRef<Calls, State = unknown, Event = unknown, K = string>
  extends DurableFeed<State, Event>,
    DurableTarget<Calls> {
  readonly key: K;
  /** Runs a turn exactly once, and resolves with its reply when the turn is on disk. */
  call<Name extends keyof Calls>(name: Name, ...args: Arguments<Calls[Name]>): Promise<Reply<Calls[Name]>>;
  /**
   * `call`, with an id or a timeout of its own.
   * @example await account.callWith({ id: paymentId }, 'deposit', 100);
   */
  callWith<Name extends keyof Calls>(
    options: DurableCallOptions,
    name: Name,
    ...args: Arguments<Calls[Name]>
  ): Promise<Reply<Calls[Name]>>;
  /** Deletes the actor's state, timers and events. Its next turn begins with the initial state. */
  delete(options?: DurableCallOptions): Promise<void>;
}

/** A timer or a send that has failed too often, and waits for an operator. */
export interface SetAsideJob<K = string> {
  readonly id: number;
  /** The key of the actor whose turn has failed. */
  readonly key: K;
  readonly kind: 'timer' | 'send';
  readonly name: string;
  /** Undefined if they cannot be read. */
  readonly args: unknown[] | undefined;
  readonly attempts: number;
  /** Describes the error of the last attempt. */
  readonly error: string;
}

/** One durable actor for each key. The handle is also a supervisor's child, and outlives restarts. */
export interface DurableActors<Calls, State = unknown, Event = unknown, K = string> extends Child {
  readonly pid: Pid | undefined;
  /** The address of one key's actor. */
  of(key: K): DurableRef<Calls, State, Event, K>;
  /** Yields every key that has a stored state, in a fixed order. To continue a listing, give its last key as `after`. */
  keys(options?: { after?: K | undefined }): AsyncGenerator<K, void>;
  /** The keys whose actors are loaded on this node. */
  localKeys(): K[];
  /** Yields the timers and sends that have been set aside. */
  setAside(): AsyncGenerator<SetAsideJob<K>, void>;
  /** Gives a job that has been set aside a new series of attempts. Tells whether there was such a job. */
  retry(id: number): Promise<boolean>;
  /** Removes a job that has been set aside. Tells whether there was such a job. */
  discard(id: number): Promise<boolean>;
  start(): Promise<this>;
  /** Commits the turns in progress, hands this node's keys to the other nodes, and then stops. */
  stop(): Promise<void>;
}
