import type { ExitReason } from '../../process/exit-reason.js';
import type { ActorSelf } from '../../process/types.js';
import type { Deferred } from '../deferred.js';
import type { Actor, ActorMailboxOptions, ActorPid, HandedOff } from '../types.js';

/**
 * What the type argument of `stateMachine` declares. Many states may handle one event, so its signature is written
 * once, here, and no handler needs an annotation.
 * @example interface Door { state: 'locked' | 'open'; calls: { unlock(code: string): boolean } }
 */
export interface StateMachineTypes {
  /** The names of the states, as a union. */
  state: string;
  /** What the machine keeps besides the name of its state. */
  data?: unknown;
  /** The arguments of `start`, as a tuple. */
  args?: unknown[];
  /** Each call, as a method whose result is the reply. */
  calls?: object;
  /** Each cast, as a method. */
  casts?: object;
  /** Each event that the machine gives itself, with `nextEvent` or with a timeout, as a method. */
  internal?: object;
  /** The plain messages that `info` takes. Include `Exit` and `Down` if the machine gets them. */
  message?: unknown;
  /** The names of the named timeouts, as a union. */
  timeouts?: string;
}

type Declared<T, Key extends keyof StateMachineTypes, Default> = Key extends keyof T ? T[Key] : Default;
type DataOf<T> = Declared<T, 'data', undefined>;
type StartArguments<T> = Extract<Declared<T, 'args', []>, unknown[]>;
type InternalOf<T> = Declared<T, 'internal', unknown>;
type EventArguments<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type EventReply<Method> = Method extends (...args: never) => infer Reply ? Awaited<Reply> : never;

/** The name of an internal event, then its arguments. */
type InternalEventOf<T> = {
  [Name in keyof InternalOf<T>]: [event: Name, ...args: EventArguments<InternalOf<T>[Name]>];
}[keyof InternalOf<T>];

/** Declared methods in the form that an actor's types are read from. */
type AsActorHandlers<Methods> = {
  [Name in keyof Methods]: (state: never, ...args: EventArguments<Methods[Name]>) => EventReply<Methods[Name]>;
};
type CallsOf<T> = AsActorHandlers<Declared<T, 'calls', unknown>>;
type CastsOf<T> = AsActorHandlers<Declared<T, 'casts', unknown>>;

/** A kind of state machine. It is started, supervised and named as an actor is. */
export type StateMachine<T extends StateMachineTypes> = Actor<
  StartArguments<T>,
  CallsOf<T>,
  CastsOf<T>,
  Declared<T, 'message', never>
>;

/** A state machine's handle on its own process. Its `pid` has the types of the machine's calls and casts. */
export interface MachineSelf<T> extends ActorSelf<Declared<T, 'message', never>> {
  readonly pid: ActorPid<CallsOf<T>, CastsOf<T>, Declared<T, 'message', never>>;
}

/**
 * What a handler is given: the machine's state and data, and the actions that it can ask for. The actions take effect
 * together when the handler has finished, and cannot be asked for after that.
 */
export interface Transition<T extends StateMachineTypes, State = T['state']> {
  /** The state that the machine is in. `nextState` does not change it until the handler has finished. */
  readonly state: State;
  /** The machine's data, which a handler may change in place or replace. */
  data: DataOf<T>;
  /** The machine's own process. `self.finish()` stops the machine, and no action of this transition takes effect. */
  readonly self: MachineSelf<T>;
  /**
   * Moves to a state. If it is another state, its `enter` runs, the state timeout is cancelled, and the postponed
   * events are tried again. Naming the present state does none of these.
   */
  nextState(state: T['state']): void;
  /** Stays in the present state, and runs its `enter` again. This is not a change of state. */
  repeatState(): void;
  /**
   * Keeps the event in hand until the state has changed. A caller goes on waiting.
   * @example calls: { query: (machine) => machine.postpone() }
   */
  postpone(): Deferred<never>;
  /** Inserts an internal event, which is handled before any postponed event and any message. */
  nextEvent(...event: InternalEventOf<T>): void;
  /**
   * Gives the machine an internal event after `ms`, unless the state changes first. It replaces the state timeout that
   * is running. If this transition changes the state, it is a timeout of the new state.
   * @example enter: (machine) => machine.stateTimeout(10_000, 'lock')
   */
  stateTimeout(ms: number, ...event: InternalEventOf<T>): void;
  /** Gives the machine an internal event after `ms`, unless it gets any other event first. */
  eventTimeout(ms: number, ...event: InternalEventOf<T>): void;
  /** Gives the machine an internal event after `ms`, whatever happens meanwhile. It replaces the timeout of that name. */
  namedTimeout(name: Declared<T, 'timeouts', never>, ms: number, ...event: InternalEventOf<T>): void;
  /** Cancels the state timeout. Its event is not handled, even if its time has already come. */
  cancelStateTimeout(): void;
  /** Cancels a named timeout. Its event is not handled, even if its time has already come. */
  cancelNamedTimeout(name: Declared<T, 'timeouts', never>): void;
}

/** `enter` is part of a transition that is already decided, so it can only set timeouts and change the data. */
type EnterTransition<T extends StateMachineTypes, State> = Omit<
  Transition<T, State>,
  'nextState' | 'repeatState' | 'postpone' | 'nextEvent'
>;

/** `init` has no state, data or event yet. */
type InitTransition<T extends StateMachineTypes> = Omit<
  Transition<T>,
  'state' | 'data' | 'nextState' | 'repeatState' | 'postpone'
>;

type StateAndData<T extends StateMachineTypes> = { state: T['state'] } & (undefined extends DataOf<T>
  ? { data?: DataOf<T> }
  : { data: DataOf<T> });

type CallResult<Reply> = Reply | Deferred<Reply> | PromiseLike<Reply | Deferred<Reply>>;

/** An empty object type would accept any handler, so a kind of event that is not declared takes none. */
type EventHandlers<
  T extends StateMachineTypes,
  State,
  Kind extends 'calls' | 'casts' | 'internal',
> = Kind extends keyof T
  ? {
      [Name in keyof T[Kind]]?: (
        machine: Transition<T, State>,
        ...args: EventArguments<T[Kind][Name]>
      ) => Kind extends 'calls' ? CallResult<EventReply<T[Kind][Name]>> : unknown;
    }
  : never;

/** The handlers of one state, or those common to all. Each may be async, and the next event waits until it has finished. */
export interface StateHandlers<T extends StateMachineTypes, State> {
  /** Runs when the machine enters the state. For the first state, and after `repeatState`, `from` is the state itself. */
  enter?: (machine: EnterTransition<T, State>, from: T['state']) => unknown;
  /** Handlers whose result is the reply: a value, `defer()`, `refuse(error)` or `machine.postpone()`. */
  calls?: EventHandlers<T, State, 'calls'>;
  /** Requests with no reply. */
  casts?: EventHandlers<T, State, 'casts'>;
  /** The events that come from `nextEvent` and from timeouts. */
  internal?: EventHandlers<T, State, 'internal'>;
  /** Takes every other message, `EXIT` and `DOWN` included. */
  info?: (machine: Transition<T, State>, message: Declared<T, 'message', unknown>) => unknown;
}

/** The definition of a state machine. A handler beside `states` serves every state that has none of its own. */
export interface StateMachineDefinition<T extends StateMachineTypes> extends StateHandlers<T, T['state']> {
  /** The machine's label in logs, and its default id under a supervisor. */
  label?: string;
  /** Gives the first state and the data, from the arguments of `start`. If it throws, the start fails with that error. */
  init: (machine: InitTransition<T>, ...args: StartArguments<T>) => StateAndData<T> | PromiseLike<StateAndData<T>>;
  /** The handlers of each state. */
  states: { [State in T['state']]: StateHandlers<T, State> };
  /** Runs before a stop or a shutdown, and after a crash. A kill skips it. */
  terminate?: (machine: Pick<Transition<T>, 'state' | 'data' | 'self'>, reason: ExitReason) => unknown;
  /**
   * Limits the messages that may wait. Default: no bound. A postponed event has left the mailbox, and counts against
   * `maxPostponed` instead.
   */
  mailbox?: ActorMailboxOptions;
  /**
   * How many calls may be postponed at once, and how many other events. One call more is rejected with `MAILBOX_FULL`,
   * and one other event more crashes the machine. Default: 10,000.
   */
  maxPostponed?: number;
  /** Gives what the observer shows in place of the state and the data, so that you can leave secrets out. */
  formatState?: (machine: { state: T['state']; data: DataOf<T> }) => unknown;
  /** Only for `keyedActors`. Gives the data that the successor's `init` gets after the key, in an orderly move. */
  handoff?: (machine: { state: T['state']; data: DataOf<T> }) => HandedOff<StartArguments<T>>;
}
