import { OptionsError, ProcessError } from '../../errors.js';
import { log } from '../../logger.js';
import type { ExitReason } from '../../process/exit-reason.js';
import { isThenable } from '../../process/wait.js';
import type { ActorProcess, Behaviour } from '../actor-process.js';
import { Call, Cast } from '../call.js';
import type { CallShedder } from '../call-shedder.js';
import { answer, answerThrown } from '../deferred.js';
import { Actions } from './actions.js';
import { type Definition, type Handler, type State, stateNamed } from './definition.js';
import { EventQueue } from './event-queue.js';
import { InfoEvent, InternalEvent, type MachineEvent } from './events.js';
import { PostponedEvents } from './postponed-events.js';
import { EVENT_TIMEOUT, STATE_TIMEOUT, Timeout, Timeouts } from './timeouts.js';
import { CallbackTransition, type Machine, POSTPONED } from './transition.js';

/**
 * The behaviour of a state machine. A transition takes the steps of `gen_statem`, in the same order:
 *
 * 1. The handler runs, and a call gets its reply.
 * 2. If the state changes or is repeated, its `enter` runs.
 * 3. The event is postponed, if the handler asked for that.
 * 4. The event timeout is cancelled. If the state changed, so is the state timeout, and the postponed events are queued.
 * 5. The new timeouts start, and the internal events are queued ahead of all others.
 */
export class MachineBehaviour implements Behaviour, Machine {
  readonly definition: Definition;
  state!: State;
  data: unknown = undefined;
  #self!: ActorProcess;
  #args: readonly unknown[] | undefined;
  /** What `init` asked for, until the first state has been entered. */
  #initActions: Actions | undefined = undefined;
  /** The name of the internal event in hand, for reports. */
  #internal: string | undefined = undefined;
  #timeouts: Timeouts | undefined = undefined;
  #postponed: PostponedEvents | undefined = undefined;
  #queue: EventQueue | undefined = undefined;

  constructor(definition: Definition, args: readonly unknown[]) {
    this.definition = definition;
    this.#args = args;
  }

  init(self: ActorProcess): unknown {
    const args = this.#args ?? [];
    this.#self = self;
    this.#args = undefined;
    this.#initActions = new Actions();
    this.#initActions.repeatsState = true;
    return this.#run(this.definition.init, 'init', this.#initActions, args, (first) => this.#replace(first, 'init'));
  }

  /** As in OTP, the first state is entered after the start has succeeded. */
  continuation(): unknown {
    const actions = this.#initActions as Actions;
    this.#initActions = undefined;
    return this.#transition(undefined, actions);
  }

  get shedder(): CallShedder | undefined {
    return this.definition.mailbox.shedder;
  }

  get hasTimeouts(): boolean {
    return this.#timeouts?.isEmpty === false;
  }

  answers(name: string): boolean {
    return this.definition.requests.has(name);
  }

  handle(message: unknown): unknown {
    if (message instanceof Cast) return this.#onRequest(message);
    if (message instanceof InternalEvent) return this.#onInternal(message);
    if (message instanceof Timeout) return this.#onTimeout(message);
    if (!(message instanceof EventQueue))
      return this.#onInfo(message instanceof InfoEvent ? message : new InfoEvent(message));
    message.onEmpty();
    const timeout = this.#timeouts?.nextImmediate;
    return timeout && this.#onTimeout(timeout);
  }

  terminate(reason: ExitReason): unknown {
    // These calls will never be handled, so their callers need not wait for a slow `terminate`.
    for (const call of this.#postponed?.calls() ?? []) call.down(reason);
    const { terminate } = this.definition;
    return terminate?.(new CallbackTransition(this, this.#self, 'terminate', new Actions()), reason);
  }

  describe(): Record<string, unknown> {
    const details: Record<string, unknown> = {};
    if (this.state !== undefined) details.state = this.state.name;
    if (this.#internal !== undefined) details.internal = this.#internal;
    if (this.#postponed?.size) details.postponed = this.#postponed.size;
    return details;
  }

  getState(): unknown {
    return { state: this.state?.name, data: this.data };
  }

  /** As with `sys:replace_state`, this is no transition: nothing is entered, cancelled or tried again. */
  setState(next: unknown): void {
    this.#replace(next, 'The function given to replaceState()');
  }

  formatState(): unknown {
    const { formatState } = this.definition;
    return formatState === undefined || this.state === undefined ? this.getState() : formatState(this.getState());
  }

  #replace(next: unknown, source: string): void {
    if (typeof next !== 'object' || next === null || !('state' in next))
      throw new OptionsError(`${source} must return { state, data }, since ${this.#self} is a state machine`);
    this.state = stateNamed(this.definition, next.state, source);
    this.data = 'data' in next ? next.data : undefined;
  }

  #onRequest(request: Cast): unknown {
    const handler = (request instanceof Call ? this.state.calls : this.state.casts).get(request.name);
    if (handler !== undefined) return this.#dispatch(request, handler, request.args);
    if (request instanceof Call) request.reject(this.#unhandled(`call "${request.name}"`));
    else this.#warnOfDrop(`the cast "${request.name}"`, { cast: request.name });
    return this.#transition(request, new Actions());
  }

  #onInfo(event: InfoEvent): unknown {
    const { message } = event;
    if (this.state.info !== undefined) return this.#dispatch(event, this.state.info, [message]);
    this.#warnOfDrop('a message', { message });
    return this.#transition(event, new Actions());
  }

  #onTimeout(timeout: Timeout): unknown {
    return this.#timeouts?.take(timeout) ? this.#onInternal(timeout.event) : undefined;
  }

  /** No other process is to blame for an internal event that has no handler, so that is a crash. */
  #onInternal(event: InternalEvent): unknown {
    this.#internal = event.name;
    const handler = this.state.internal.get(event.name);
    if (handler === undefined) throw this.#unhandled(`internal event "${event.name}"`);
    return this.#dispatch(event, handler, event.args);
  }

  #unhandled(event: string): ProcessError {
    const message = `${this.#self} has no handler for the ${event} in the state "${this.state.name}"`;
    return new ProcessError('UNKNOWN_CALL', message);
  }

  #warnOfDrop(event: string, fields: Record<string, unknown>): void {
    const [process, state] = [String(this.#self), this.state.name];
    log(
      'warn',
      { process, state, ...fields },
      `${process} dropped ${event}, as the state "${state}" has no handler for it`,
    );
  }

  #dispatch(event: MachineEvent, handler: Handler, args: readonly unknown[]): unknown {
    const actions = new Actions();
    const onResult = (reply: unknown): unknown => {
      if (event instanceof Call) {
        const isReply = reply !== POSTPONED && reply !== undefined;
        if (!actions.postpones) answer(event, reply);
        else if (isReply) throw new OptionsError(`"${event.name}" was both postponed and answered; return postpone()`);
      }
      return this.#transition(event, actions);
    };
    const onThrown = (thrown: unknown): unknown => {
      if (!(event instanceof Cast)) throw thrown;
      answerThrown(event, thrown);
      // The request has been refused, so nothing is left to try again.
      actions.postpones = false;
      return this.#transition(event, actions);
    };
    return this.#run(handler, 'handler', actions, args, onResult, onThrown);
  }

  #transition(event: MachineEvent | undefined, actions: Actions): unknown {
    if (this.#self.isEnding) return this.#apply(event, actions, false);
    const from = this.state;
    this.state = actions.nextState ?? from;
    const hasChanged = this.state !== from;
    const enter = hasChanged || actions.repeatsState ? this.state.enter : undefined;
    if (enter === undefined) return this.#apply(event, actions, hasChanged);
    return this.#run(enter, 'enter', actions, [from.name], () => this.#apply(event, actions, hasChanged));
  }

  #apply(event: MachineEvent | undefined, actions: Actions, hasChanged: boolean): void {
    const self = this.#self;
    if (actions.postpones && event !== undefined) {
      this.#postponed ??= new PostponedEvents(this.definition);
      this.#postponed.add(event, self);
    }
    this.#internal = undefined;
    if (self.isEnding) return;
    this.#timeouts?.cancel(EVENT_TIMEOUT);
    if (hasChanged) this.#timeouts?.cancel(STATE_TIMEOUT);
    for (const [key, timeout] of actions.timeouts ?? []) {
      this.#timeouts ??= self.own(new Timeouts(self));
      if (timeout === undefined) this.#timeouts.cancel(key);
      else this.#timeouts.start(timeout);
    }
    const retried = hasChanged ? this.#postponed?.takeAll() : undefined;
    const events = retried === undefined ? actions.nextEvents : [...actions.nextEvents, ...retried];
    if (events.length === 0 && this.#timeouts?.nextImmediate === undefined) return;
    this.#queue ??= new EventQueue();
    this.#queue.prepend(self, events);
  }

  /** Runs a callback, and goes on when it has finished. A synchronous callback costs no promise. */
  #run(
    callback: Handler,
    kind: 'init' | 'enter' | 'handler',
    actions: Actions,
    args: readonly unknown[],
    onResult: (result: unknown) => unknown,
    onThrown: (thrown: unknown) => unknown = rethrow,
  ): unknown {
    const transition = new CallbackTransition(this, this.#self, kind, actions);
    const finish = (next: (outcome: unknown) => unknown, outcome: unknown): unknown => {
      CallbackTransition.close(transition);
      return next(outcome);
    };
    let result: unknown;
    try {
      result = callback(transition, ...args);
    } catch (thrown) {
      return finish(onThrown, thrown);
    }
    if (!isThenable(result)) return finish(onResult, result);
    return Promise.resolve(result).then(
      (resolved) => finish(onResult, resolved),
      (thrown) => finish(onThrown, thrown),
    );
  }
}

function rethrow(thrown: unknown): never {
  throw thrown;
}
