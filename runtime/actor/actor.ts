import { ActorKind } from './actor-kind.js';
import { defineCallbacks } from './callbacks.js';
import type { Actor, ActorDefinition, ActorThis, MessageOf, ThisTypes } from './types.js';
/**
 * Defines an actor: a process that keeps a state and handles one message at a time, as Erlang's `gen_server` does.
 * The names, arguments and replies of its calls are typed from the definition.
 * @example
 * const counter = actor({
 *   init: (self, start: number) => ({ count: start }),
 *   calls: { add: (state, n: number) => (state.count += n) },
 * });
 * const total = await (await counter.start(0)).call('add', 2);
 */
export function actor<
  State,
  Args extends unknown[] = [],
  Calls = unknown,
  Casts = unknown,
  M = unknown,
  Info = M,
  This extends ThisTypes = ThisTypes<Calls, Casts, MessageOf<M, Info>>,
>(
  definition: ActorDefinition<State, Args, Calls, Casts, M, Info, This> & ThisType<ActorThis<This['message']>>,
): Actor<Args, Calls, Casts, MessageOf<M, Info>> {
  return new ActorKind(() => defineCallbacks(definition)) as never;
}
