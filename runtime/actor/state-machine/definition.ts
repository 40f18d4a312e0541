import { inspect } from 'node:util';
import { z } from 'zod';
import { OptionsError } from '../../errors.js';
import { callback, limit, parseOptions } from '../../options.js';
import { actorMailboxSchema } from '../call-shedder.js';

export type Handler = (...args: unknown[]) => unknown;

const handlers = z.record(z.string(), callback<Handler>()).default({});

const stateSchema = z.strictObject({
  enter: callback<Handler>().optional(),
  calls: handlers,
  casts: handlers,
  internal: handlers,
  info: callback<Handler>().optional(),
});

const definitionSchema = z.lazy(() =>
  z.strictObject({
    label: z.string().default('stateMachine'),
    init: callback<Handler>(),
    states: z
      .record(z.string(), stateSchema)
      .refine((all) => Object.keys(all).length > 0, 'expected at least one state'),
    ...stateSchema.shape,
    terminate: callback<Handler>().optional(),
    mailbox: actorMailboxSchema,
    maxPostponed: limit().default(10_000),
    formatState: callback<Handler>().optional(),
    handoff: callback<Handler>().optional(),
  }),
);

type GivenHandlers = z.output<typeof stateSchema>;

/** One state, with the common handlers filled in where it has none of its own. */
export interface State {
  readonly name: string;
  readonly enter: Handler | undefined;
  readonly calls: ReadonlyMap<string, Handler>;
  readonly casts: ReadonlyMap<string, Handler>;
  readonly internal: ReadonlyMap<string, Handler>;
  readonly info: Handler | undefined;
}

/** A user's definition of a state machine, after validation. */
export interface Definition extends Omit<z.output<typeof definitionSchema>, 'states' | keyof GivenHandlers> {
  readonly states: ReadonlyMap<unknown, State>;
  /** The names of the calls and casts that at least one state handles. */
  readonly requests: ReadonlySet<string>;
  /** The names of the internal events that at least one state handles. */
  readonly internalEvents: ReadonlySet<unknown>;
}

/** A later table takes precedence. */
function merge(...tables: Record<string, Handler>[]): Map<string, Handler> {
  return new Map(tables.flatMap((table) => Object.entries(table)));
}

function resolveState(name: string, own: GivenHandlers, common: GivenHandlers): State {
  return {
    name,
    enter: own.enter ?? common.enter,
    // As with an actor, a request goes to a handler of the other kind if its own kind has none of that name.
    calls: merge(common.casts, own.casts, common.calls, own.calls),
    casts: merge(common.calls, own.calls, common.casts, own.casts),
    internal: merge(common.internal, own.internal),
    info: own.info ?? common.info,
  };
}

export function checkDefinition(definition: unknown): Definition {
  const given = parseOptions('stateMachine', definitionSchema, definition);
  const states = Object.entries(given.states).map(([name, own]) => resolveState(name, own, given));
  return {
    ...given,
    states: new Map(states.map((state) => [state.name, state])),
    requests: new Set(states.flatMap(({ calls }) => [...calls.keys()])),
    internalEvents: new Set(states.flatMap(({ internal }) => [...internal.keys()])),
  };
}

/** `source` says where the name came from, for the error. */
export function stateNamed({ states }: Definition, name: unknown, source: string): State {
  const state = states.get(name);
  if (state !== undefined) return state;
  const known = [...states.keys()].join(', ');
  throw new OptionsError(`${source}: there is no state ${inspect(name, { depth: 0 })} (the states are ${known})`);
}
