import { z } from 'zod';
import { parseOptions } from '../options.js';
import { nameSchema } from '../process/names.js';
import type { Process } from '../process/process.js';
import { started } from '../process/start.js';
import type { MailboxOptions } from '../process/types.js';
import { type Child, type ChildSpec, childShape, childSpec, DEFAULT_SHUTDOWN } from '../supervisor/child.js';
import { startAlone } from '../supervisor/start-child.js';
import { NamedActor } from './actor-name.js';
import { ActorProcess } from './actor-process.js';
import { CallbackBehaviour, type Callbacks, definitionSchema } from './callbacks.js';
import type { Actor, ActorDefinition } from './types.js';

const childSchema = z.strictObject({
  ...childShape,
  name: nameSchema.optional(),
  args: z.array(z.unknown()).default([]),
});

/** The untyped implementation of what `actor` returns. */
export class ActorKind implements Child {
  readonly #definition: unknown;
  #checked: Callbacks | undefined;

  constructor(definition: unknown) {
    this.#definition = definition;
  }

  get #callbacks(): Callbacks {
    this.#checked ??= parseOptions('actor', definitionSchema, this.#definition);
    return this.#checked;
  }

  // Not async, which would add two promises to every start.
  start(...args: unknown[]): Promise<Process> {
    try {
      return started(this.#spawn(undefined, DEFAULT_SHUTDOWN, args));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #spawn(parent: Process | undefined, stopTimeout: number | undefined, args: readonly unknown[]): Process {
    const { label, mailbox } = this.#callbacks;
    return new ActorProcess({ label, parent, mailbox, stopTimeout }, this.behaviourFor(args));
  }

  get mailbox(): MailboxOptions | undefined {
    return this.#callbacks.mailbox;
  }

  behaviourFor(args: readonly unknown[]): CallbackBehaviour {
    return new CallbackBehaviour(this.#callbacks, args);
  }

  /** Checks the definition, and returns the function that makes a child's spec from its arguments. */
  specMaker(): (args: readonly unknown[]) => ChildSpec {
    const spec = this.#spec({});
    return (args) => ({ ...spec, spawn: ({ parent, stopTimeout }) => this.#spawn(parent, stopTimeout, args) });
  }

  child(options: unknown = {}): Child & { start(): Promise<Process> } {
    const child = { [childSpec]: () => this.#spec(options), start: (): Promise<Process> => startAlone(child) };
    return child;
  }

  named(key: string): NamedActor {
    return new NamedActor(key);
  }

  [childSpec](): ChildSpec {
    return this.#spec({});
  }

  #spec(options: unknown): ChildSpec {
    const callbacks = this.#callbacks;
    const { name, args, ...rules } = parseOptions(`${callbacks.label}.child`, childSchema, options);
    return {
      ...rules,
      id: rules.id ?? name?.key,
      kind: callbacks.label,
      type: 'worker',
      spawn: (start) =>
        new ActorProcess({ ...start, name, mailbox: callbacks.mailbox }, new CallbackBehaviour(callbacks, args)),
    };
  }
}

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
export function actor<State, Args extends unknown[] = [], Calls = unknown, Casts = unknown, M = unknown>(
  definition: ActorDefinition<State, Args, Calls, Casts, M>,
): Actor<Args, Calls, Casts, M> {
  return new ActorKind(definition) as unknown as Actor<Args, Calls, Casts, M>;
}
