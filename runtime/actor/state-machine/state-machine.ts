import { ActorKind } from '../actor-kind.js';
import { checkDefinition } from './definition.js';
import { MachineBehaviour } from './machine-behaviour.js';
import type { StateMachine, StateMachineDefinition, StateMachineTypes } from './types.js';

/**
 * Defines a state machine: an actor whose handlers depend on the state that it is in, as Erlang's `gen_statem` does.
 * The type argument declares its states and events.
 * @example
 * const door = stateMachine<{ state: 'locked' | 'open'; casts: { unlock(): void }; internal: { lock(): void } }>({
 *   init: () => ({ state: 'locked' }),
 *   states: {
 *     locked: { casts: { unlock: (machine) => machine.nextState('open') } },
 *     open: {
 *       enter: (machine) => machine.stateTimeout(10_000, 'lock'),
 *       casts: { unlock: (machine) => machine.postpone() },
 *       internal: { lock: (machine) => machine.nextState('locked') },
 *     },
 *   },
 * });
 */
export function stateMachine<T extends StateMachineTypes = never>(
  definition: [T] extends [never]
    ? 'Declare the states and events in a type argument: stateMachine<{ state: … }>({ … })'
    : NoInfer<StateMachineDefinition<T>>,
): StateMachine<T> {
  return new ActorKind(() => {
    const checked = checkDefinition(definition);
    return {
      label: checked.label,
      mailbox: checked.mailbox.bound,
      handoff: checked.handoff,
      behaviourFor: (args) => new MachineBehaviour(checked, args),
    };
  }) as never;
}
