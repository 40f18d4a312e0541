import { z } from 'zod';
import { OptionsError } from '../errors.js';
import { parseOptions } from '../options.js';
import { nameSchema } from '../process/names.js';
import type { Process } from '../process/process.js';
import { started } from '../process/start.js';
import type { MailboxOptions } from '../process/types.js';
import { type Child, type ChildSpec, childShape, childSpec, DEFAULT_SHUTDOWN } from '../supervisor/child.js';
import { startAlone } from '../supervisor/start-child.js';
import { NamedActor } from './actor-name.js';
import type { Behaviour } from './actor-process.js';
import { ActorProcess } from './actor-process.js';

/** A validated definition of an actor or of a state machine. */
export interface CheckedDefinition {
  readonly label: string;
  readonly mailbox: MailboxOptions | undefined;
  /** Whether the definition itself says what happens when the actor is idle. */
  readonly hasIdleTimeout?: boolean;
  readonly handoff?: ((state: unknown) => unknown) | undefined;
  behaviourFor(args: readonly unknown[]): Behaviour;
}

const childSchema = z.lazy(() =>
  z.strictObject({
    ...childShape,
    name: nameSchema.optional(),
    args: z.array(z.unknown()).default([]),
  }),
);

/** The untyped implementation of what `actor` returns. */
export class ActorKind implements Child {
  readonly #define: () => CheckedDefinition;
  #defined: CheckedDefinition | undefined;

  /** `define` validates the user's definition. It runs at the first start. */
  constructor(define: () => CheckedDefinition) {
    this.#define = define;
  }

  get definition(): CheckedDefinition {
    this.#defined ??= this.#define();
    return this.#defined;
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
    const { label, mailbox } = this.definition;
    return new ActorProcess({ label, parent, mailbox, stopTimeout }, this.behaviourFor(args));
  }

  get mailbox(): MailboxOptions | undefined {
    return this.definition.mailbox;
  }

  behaviourFor(args: readonly unknown[]): Behaviour {
    return this.definition.behaviourFor(args);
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

  pidOf(self: unknown): ActorProcess {
    if (self instanceof ActorProcess) return self;
    throw new OptionsError(
      "pidOf() takes an actor's self. In a call or a cast that is written as a method, that is this.self",
    );
  }

  named(key: string): NamedActor {
    return new NamedActor(key);
  }

  [childSpec](): ChildSpec {
    return this.#spec({});
  }

  #spec(options: unknown): ChildSpec {
    const { label, mailbox } = this.definition;
    const { name, args, ...rules } = parseOptions(`${label}.child`, childSchema, options);
    return {
      ...rules,
      id: rules.id ?? name?.key,
      processName: name,
      kind: label,
      type: 'worker',
      spawn: (start) => new ActorProcess({ ...start, name, mailbox }, this.behaviourFor(args)),
    };
  }
}
