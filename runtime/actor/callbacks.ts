import { z } from 'zod';
import { log } from '../logger.js';
import { callback, duration } from '../options.js';
import { mailboxSchema } from '../process/capacity.js';
import { Deadline } from '../process/deadline.js';
import type { ExitReason } from '../process/exit-reason.js';
import { Envelope } from '../process/signals.js';
import { isThenable } from '../process/wait.js';
import type { ActorProcess, Behaviour } from './actor-process.js';
import { Call, Cast } from './call.js';
import { DeferredReply } from './deferred.js';

type Callback = (...args: unknown[]) => unknown;

const handlers = z.record(z.string(), callback<Callback>()).default({});

export const definitionSchema = z.strictObject({
  label: z.string().default('actor'),
  init: callback<Callback>(),
  calls: handlers,
  casts: handlers,
  info: callback<Callback>().optional(),
  terminate: callback<Callback>().optional(),
  idle: callback<Callback>().optional(),
  idleTimeout: duration.default(Infinity),
  mailbox: mailboxSchema.optional(),
});

/** A user's actor definition, after validation. */
export type Callbacks = z.output<typeof definitionSchema>;

class IdleNotice extends Envelope {
  describe(): object {
    return { type: 'idle' };
  }
}

/** The behaviour of a user's actor: it holds the state, and picks the callback for each message. */
export class CallbackBehaviour implements Behaviour {
  readonly #callbacks: Callbacks;
  /** Holds the arguments of `init` until `init` has run, and the actor's state from then on. */
  #state: unknown;
  #idle: Deadline | undefined = undefined;

  constructor(callbacks: Callbacks, args: readonly unknown[]) {
    this.#callbacks = callbacks;
    this.#state = args;
  }

  init(self: ActorProcess): unknown {
    const state = this.#callbacks.init(self, ...(this.#state as unknown[]));
    this.#state = state;
    if (!isThenable(state)) return undefined;
    return state.then((resolved) => {
      this.#state = resolved;
    });
  }

  answers(name: string): boolean {
    return Object.hasOwn(this.#callbacks.calls, name) || Object.hasOwn(this.#callbacks.casts, name);
  }

  handle(message: unknown, self: ActorProcess): unknown {
    if (message instanceof Envelope) return message instanceof Cast ? this.#serve(message) : this.#onIdleTimeout(self);
    this.#idle?.clear();
    const { info } = this.#callbacks;
    if (info !== undefined) return info(this.#state, message, self);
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
    return this.#callbacks.terminate?.(this.#state, reason, self);
  }

  #onIdleTimeout(self: ActorProcess): unknown {
    // If a message arrived just after the idle notice, the actor is no longer idle.
    if (self.mailbox?.size !== 0) return undefined;
    const { idle } = this.#callbacks;
    return idle === undefined ? self.finish() : idle(this.#state, self);
  }

  #serve(request: Cast): unknown {
    this.#idle?.clear();
    const { calls, casts } = this.#callbacks;
    const { name } = request;
    const isCall = request instanceof Call;
    const table = (isCall ? Object.hasOwn(calls, name) : !Object.hasOwn(casts, name)) ? calls : casts;
    const result = table[name]?.(this.#state, ...request.args);
    if (!isCall) return result;
    return isThenable(result) ? result.then((reply) => answer(request, reply)) : answer(request, result);
  }
}

function answer(call: Call, reply: unknown): void {
  if (reply instanceof DeferredReply) reply.attach(call);
  else call.resolve(reply);
}
