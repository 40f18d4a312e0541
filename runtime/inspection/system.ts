// Requests to the runtime about an actor, after Erlang's module `sys`. Each takes its turn in the actor's mailbox, so it
// sees the effect of the messages that were sent before it. A suspended actor answers them at once.

import { ActorProcess } from '../actor/actor-process.js';
import { timeoutOf } from '../actor/call.js';
import { OptionsError } from '../errors.js';
import { asLocal } from '../process/base-process.js';
import type { Pid } from '../process/types.js';
import { ignore, isThenable } from '../process/wait.js';

/** The options of `getState`, `replaceState`, `suspend` and `resume`. */
export interface SystemOptions {
  /** After this many milliseconds the request rejects with `CALL_TIMEOUT`, and has no effect. Default: 5000. */
  timeout?: number;
}

async function ask<R>(method: string, pid: Pid, options: SystemOptions, run: (actor: ActorProcess) => R): Promise<R> {
  const actor = asLocal(method, pid);
  if (!(actor instanceof ActorProcess)) throw new OptionsError(`${method}() takes an actor, and ${pid} is not one`);
  return actor.systemCall(method, timeoutOf(options, method), () => run(actor)) as Promise<R>;
}

function stateOf(actor: ActorProcess): unknown {
  if (actor.behaviour?.getState !== undefined) return actor.behaviour.getState();
  throw new OptionsError(`${actor} was not made by actor() or stateMachine(), so it has no state to show`);
}

/**
 * Resolves with an actor's state, for tests and debugging. It is the state itself and not a copy.
 * @example expect(await getState(counter)).toEqual({ count: 2 });
 */
export function getState<State = unknown>(pid: Pid, options: SystemOptions = {}): Promise<State> {
  return ask('getState', pid, options, stateOf) as Promise<State>;
}

/**
 * Replaces an actor's state with what `replace` returns, and resolves with that. If `replace` throws, this rejects and
 * the actor keeps its state.
 * @example await replaceState<{ count: number }>(counter, (state) => ({ ...state, count: 0 }));
 */
export function replaceState<State = unknown>(
  pid: Pid,
  replace: (state: State) => State,
  options: SystemOptions = {},
): Promise<State> {
  return ask('replaceState', pid, options, (actor) => {
    const state = replace(stateOf(actor) as State);
    if (state === undefined || isThenable(state)) {
      if (isThenable(state)) state.then(undefined, ignore);
      throw new OptionsError('The function given to replaceState() must return the new state, and cannot be async');
    }
    actor.behaviour?.setState?.(state);
    return state;
  });
}

/** Makes an actor handle no further message until `resume`. Its messages wait in its mailbox. A stop also resumes it. */
export function suspend(pid: Pid, options: SystemOptions = {}): Promise<void> {
  return ask('suspend', pid, options, (actor) => actor.setSuspended(true));
}

/** Lets a suspended actor go on. It does nothing to one that is running. */
export function resume(pid: Pid, options: SystemOptions = {}): Promise<void> {
  return ask('resume', pid, options, (actor) => actor.setSuspended(false));
}
