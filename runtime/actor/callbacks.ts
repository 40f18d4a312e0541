import { z } from 'zod';
import { log } from '../logger.js';
import { callback, duration, parseOptions } from '../options.js';
import { Deadline } from '../process/deadline.js';
import type { ExitReason } from '../process/exit-reason.js';
import { Envelope } from '../process/signals.js';
import { isThenable } from '../process/wait.js';
import type { CheckedDefinition } from './actor-kind.js';
import type { ActorProcess, Behaviour } from './actor-process.js';
import { Call, Cast } from './call.js';
import { actorMailboxSchema, type CallShedder } from './call-shedder.js';
import { answer, answerThrown } from './deferred.js';

type Callback = (...args: unknown[]) => unknown;

const handlers = z.record(z.string(), callback<Callback>()).default({});

const definitionSchema = z.lazy(() =>
  z.strictObject({
    label: z.string().default('actor'),
    init: callback<Callback>(),
    continue: callback<Callback>().optional(),
    calls: handlers,
    casts: handlers,
    info: callback<Callback>().optional(),
    terminate: callback<Callback>().optional(),
    idle: callback<Callback>().optional(),
    idleTimeout: duration.default(Infinity),
    mailbox: actorMailboxSchema,
    formatState: callback<Callback>().optional(),
    handoff: callback<Callback>().optional(),
  }),
);

/** A user's actor definition, after validation. */
type Callbacks = z.output<typeof definitionSchema> & Record<'callsThis' | 'castsThis' | 'ownThis', MakeThis>;

type MakeThis = (self: ActorProcess) => object;

/** A callback's `this` has `self`, and inherits from the object that the callback is a method of. */
function thisMaker(owner: object): MakeThis {
  // A handler that is itself named `self` keeps its place.
  if (Object.hasOwn(owner, 'self')) return () => owner;
  // A stack trace shows this name, as in `at Actor.add`.
  class Actor {
    readonly self: ActorProcess;

    constructor(self: ActorProcess) {
      this.self = self;
    }
  }
  Object.setPrototypeOf(Actor.prototype, owner);
  return (self) => new Actor(self);
}

/** Gives `info` its `this`, if it mentions it. Otherwise it is called directly, which lets V8 inline it. */
function withThis(info: Callback, makeThis: MakeThis): Callback {
  if (!/\bthis\b/.test(Function.prototype.toString.call(info))) return info;
  return (state, message, self) => info.call(makeThis(self as ActorProcess), state, message, self);
}

export function defineCallbacks(definition: unknown): CheckedDefinition {
  const given = parseOptions('actor', definitionSchema, definition);
  const callbacks = {
    ...given,
    info: given.info && withThis(given.info, thisMaker(given)),
    callsThis: thisMaker(given.calls),
    castsThis: thisMaker(given.casts),
    ownThis: thisMaker(given),
  };
  return {
    label: given.label,
    mailbox: given.mailbox.bound,
    hasIdleTimeout: given.idleTimeout !== Infinity,
    handoff: given.handoff,
    behaviourFor: (args) => new CallbackBehaviour(callbacks, args),
  };
}

class IdleNotice extends Envelope {
  describe(): object {
    return { type: 'idle' };
  }
}

/** The behaviour of a user's actor: it holds the state, and picks the callback for each message. */
class CallbackBehaviour implements Behaviour {
  readonly #callbacks: Callbacks;
  /** Holds the arguments of `init` until `init` has run, and the actor's state from then on. */
  #state: unknown;
  #idle: Deadline | undefined = undefined;

  constructor(callbacks: Callbacks, args: readonly unknown[]) {
    this.#callbacks = callbacks;
    this.#state = args;
  }

  init(self: ActorProcess): unknown {
    const state = this.#callbacks.init.call(this.#callbacks.ownThis(self), self, ...(this.#state as unknown[]));
    this.#state = state;
    if (!isThenable(state)) return undefined;
    return state.then((resolved) => {
      this.#state = resolved;
    });
  }

  get continuation(): ((self: ActorProcess) => unknown) | undefined {
    const { continue: run, ownThis } = this.#callbacks;
    return run && ((self) => run.call(ownThis(self), this.#state, self));
  }

  get shedder(): CallShedder | undefined {
    return this.#callbacks.mailbox.shedder;
  }

  getState(): unknown {
    return this.#state;
  }

  setState(state: unknown): void {
    this.#state = state;
  }

  formatState(): unknown {
    const { formatState } = this.#callbacks;
    return formatState === undefined ? this.#state : formatState(this.#state);
  }

  answers(name: string): boolean {
    return Object.hasOwn(this.#callbacks.calls, name) || Object.hasOwn(this.#callbacks.casts, name);
  }

  handle(message: unknown, self: ActorProcess): unknown {
    if (message instanceof Envelope)
      return message instanceof Cast ? this.#serve(message, self) : this.#onIdleTimeout(self);
    this.#idle?.clear();
    const { info } = this.#callbacks;
    return info === undefined ? this.#drop(message, self) : info(this.#state, message, self);
  }

  #drop(message: unknown, self: ActorProcess): undefined {
    log('warn', { process: String(self), message }, `Actor ${self} dropped a message, as it has no info callback`);
    return undefined;
  }

  onIdle(self: ActorProcess): void {
    const { idleTimeout } = this.#callbacks;
    if (idleTimeout === Infinity) return;
    this.#idle ??= self.own(new Deadline(() => self.deliver(new IdleNotice())));
    this.#idle.set(idleTimeout);
  }

  terminate(reason: ExitReason, self: ActorProcess): unknown {
    return this.#callbacks.terminate?.call(this.#callbacks.ownThis(self), this.#state, reason, self);
  }

  #onIdleTimeout(self: ActorProcess): unknown {
    // If a message arrived just after the idle notice, the actor is no longer idle.
    if (self.mailbox?.size !== 0) return undefined;
    const { idle, ownThis } = this.#callbacks;
    return idle === undefined ? self.finish() : idle.call(ownThis(self), this.#state, self);
  }

  #serve(request: Cast, self: ActorProcess): unknown {
    this.#idle?.clear();
    const { calls, casts, callsThis, castsThis } = this.#callbacks;
    const { name, args } = request;
    const isCall = request instanceof Call;
    const isInCalls = isCall ? Object.hasOwn(calls, name) : !Object.hasOwn(casts, name);
    try {
      const result = isInCalls
        ? calls[name]?.call(callsThis(self), this.#state, ...args)
        : casts[name]?.call(castsThis(self), this.#state, ...args);
      if (!isThenable(result)) return isCall ? answer(request, result) : undefined;
      return result.then(isCall ? (reply) => answer(request, reply) : undefined, (thrown) =>
        answerThrown(request, thrown),
      );
    } catch (thrown) {
      return answerThrown(request, thrown);
    }
  }
}
