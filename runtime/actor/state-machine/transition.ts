import { inspect } from 'node:util';
import { OptionsError } from '../../errors.js';
import { checkDelay } from '../../process/timers.js';
import type { ActorProcess } from '../actor-process.js';
import type { Actions } from './actions.js';
import { type Definition, type State, stateNamed } from './definition.js';
import { InternalEvent } from './events.js';
import { EVENT_TIMEOUT, STATE_TIMEOUT, Timeout, type TimeoutKey } from './timeouts.js';

/** What `postpone` returns, so that the handler of a call has something to return in place of a reply. */
export const POSTPONED: object = Object.freeze({});

/** The machine that a transition belongs to. It has no state until `init` has finished. */
export interface Machine {
  readonly definition: Definition;
  readonly state: State | undefined;
  data: unknown;
}

type Callback = 'init' | 'enter' | 'handler' | 'terminate';

const HANDLER: readonly Callback[] = ['handler'];
const HANDLER_OR_INIT: readonly Callback[] = ['handler', 'init'];
const ALL_BUT_TERMINATE: readonly Callback[] = ['handler', 'init', 'enter'];

/**
 * What one run of one callback is given. It checks the actions and writes them down, and changes nothing but the data.
 * The actions are fields and not methods, so that a callback can destructure them.
 */
export class CallbackTransition {
  readonly self: ActorProcess;
  readonly #machine: Machine;
  readonly #callback: Callback;
  #actions: Actions | undefined;

  constructor(machine: Machine, self: ActorProcess, callback: Callback, actions: Actions) {
    this.self = self;
    this.#machine = machine;
    this.#callback = callback;
    this.#actions = actions;
  }

  /** Marks the end of the callback. An action that came later would be lost, so it throws. */
  static close(transition: CallbackTransition): void {
    transition.#actions = undefined;
  }

  get state(): string | undefined {
    return this.#machine.state?.name;
  }

  get data(): unknown {
    return this.#machine.data;
  }

  set data(data: unknown) {
    this.#machine.data = data;
  }

  readonly nextState = (name: unknown): void => {
    const actions = this.#actionsFor('nextState', HANDLER);
    actions.nextState = stateNamed(this.#machine.definition, name, 'nextState()');
    actions.repeatsState = false;
  };

  readonly repeatState = (): void => {
    const actions = this.#actionsFor('repeatState', HANDLER);
    actions.nextState = undefined;
    actions.repeatsState = true;
  };

  readonly postpone = (): object => {
    this.#actionsFor('postpone', HANDLER).postpones = true;
    return POSTPONED;
  };

  readonly nextEvent = (event: string, ...args: unknown[]): void => {
    this.#actionsFor('nextEvent', HANDLER_OR_INIT).nextEvents.push(this.#event('nextEvent', event, args));
  };

  readonly stateTimeout = (ms: number, event: string, ...args: unknown[]): void =>
    this.#startTimeout('stateTimeout', STATE_TIMEOUT, ms, event, args);

  readonly eventTimeout = (ms: number, event: string, ...args: unknown[]): void =>
    this.#startTimeout('eventTimeout', EVENT_TIMEOUT, ms, event, args);

  readonly namedTimeout = (name: unknown, ms: number, event: string, ...args: unknown[]): void =>
    this.#startTimeout('namedTimeout', checkName('namedTimeout', name), ms, event, args);

  readonly cancelStateTimeout = (): void =>
    this.#actionsFor('cancelStateTimeout', ALL_BUT_TERMINATE).setTimeout(STATE_TIMEOUT, undefined);

  readonly cancelNamedTimeout = (name: unknown): void =>
    this.#actionsFor('cancelNamedTimeout', ALL_BUT_TERMINATE).setTimeout(
      checkName('cancelNamedTimeout', name),
      undefined,
    );

  #startTimeout(action: string, key: TimeoutKey, ms: number, name: string, args: readonly unknown[]): void {
    const actions = this.#actionsFor(action, ALL_BUT_TERMINATE);
    checkDelay(`${action}()`, ms);
    const event = this.#event(action, name, args);
    actions.setTimeout(key, ms === Infinity ? undefined : new Timeout(key, ms, event));
  }

  #event(action: string, name: string, args: readonly unknown[]): InternalEvent {
    if (this.#machine.definition.internalEvents.has(name)) return new InternalEvent(name, args);
    throw new OptionsError(`${action}(): no state has a handler for the internal event ${inspect(name, { depth: 0 })}`);
  }

  #actionsFor(action: string, allowed: readonly Callback[]): Actions {
    if (!allowed.includes(this.#callback)) throw new OptionsError(`${action}() cannot be used in ${this.#callback}`);
    if (this.#actions !== undefined) return this.#actions;
    throw new OptionsError(
      `${action}() was called after its callback had finished; await the work in the callback, or send ${this.self} an event`,
    );
  }
}

function checkName(action: string, name: unknown): string {
  if (typeof name === 'string') return name;
  throw new OptionsError(`${action}() takes the timeout's name first, but got ${inspect(name, { depth: 0 })}`);
}
