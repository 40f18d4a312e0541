import { z } from 'zod';
import { type Group, NamedGroup } from '../groups/group.js';
import { encodeKey, type Key } from '../groups/key.js';
import { describeError } from '../process/exit-reason.js';
import { nameSchema, ProcessName } from '../process/names.js';
import type { Name } from '../process/types.js';
import { isSchema, type StandardSchema } from '../schema/standard-schema.js';
import { describeFailure, validate } from '../schema/validate.js';

/** What other nodes may send. If neither field is set they may send anything; otherwise only what the fields allow. */
export interface Accepts {
  /** The schema of a plain message. */
  message?: StandardSchema;
  /** For each call or cast, the schema of its arguments as a tuple. */
  calls?: Readonly<Record<string, StandardSchema>>;
}

// biome-ignore lint/suspicious/noExplicitAny: a group both takes and gives its messages, so no other type fits all.
type AnyGroup = Group<any, any>;

/** What other nodes may say about their members of a group. */
export interface AcceptsMeta {
  /** The schema of a member's metadata, which is undefined for a member that has none. Default: anything. */
  meta?: StandardSchema;
}

/** The rules that a group is exposed with. */
export type GroupAccepts = Accepts & AcceptsMeta;

/**
 * A name or a group that is shared by the nodes that expose it. `{ groups: ['room'] }` exposes every group whose key
 * starts with `'room'`, such as `['room', 42]`.
 */
export type Exposure =
  Name | AnyGroup | (Accepts & ({ name: Name } | (AcceptsMeta & ({ group: AnyGroup } | { groups: readonly Key[] }))));

const schema = z.custom<StandardSchema>(
  isSchema,
  'expected a schema of zod, Valibot, ArkType or another Standard Schema',
);

export const acceptsSchema = z.strictObject({
  message: schema.optional(),
  calls: z.record(z.string(), schema).optional(),
});

const entrySchema = z.preprocess(
  (given) => (given instanceof ProcessName ? { name: given } : given instanceof NamedGroup ? { group: given } : given),
  acceptsSchema
    .extend({
      name: nameSchema.optional(),
      group: z.custom<Group>((value) => value instanceof NamedGroup, "expected a group made by group('…')").optional(),
      groups: z.array(z.custom<Key>()).min(1).optional(),
      meta: schema.optional(),
    })
    .refine(
      ({ name, group, groups }) => [name, group, groups].filter(Boolean).length === 1,
      'give one of name, group and groups',
    )
    .refine(({ name, meta }) => name === undefined || meta === undefined, 'meta is for a group, and a name has none'),
);

/** Remuda's own names are always exposed. Only a process that a user starts for other nodes to reach holds one. */
const OWN_NAME = /^remuda:/;
const ANYTHING: Accepts = {};
/** So are the groups through which durable actors tell their readers of new events. */
const OWN_GROUP = '["remuda:durable",';
const ANY_TEXT: Accepts = { message: z.string() };

/** What a node exposes. */
export class Exposures {
  readonly #names = new Map<string, Accepts>();
  readonly #groups = new Map<string, GroupAccepts>();
  readonly #prefixes: [prefix: string, accepts: GroupAccepts][] = [];

  constructor(entries: readonly z.output<typeof entrySchema>[]) {
    for (const { name, group, groups, ...accepts } of entries) {
      if (name !== undefined) this.#names.set(name.key, accepts);
      else if (group !== undefined) this.#groups.set(encodeKey(group.key), accepts);
      else this.#prefixes.push([`${encodeKey(groups).slice(0, -1)},`, accepts]);
    }
  }

  /** Whether the user has exposed no name and no group. */
  get isEmpty(): boolean {
    return this.#names.size + this.#groups.size + this.#prefixes.length === 0;
  }

  ofName(key: string): Accepts | undefined {
    return this.#names.get(key) ?? (OWN_NAME.test(key) ? ANYTHING : undefined);
  }

  /** `id` is the group's encoded key. */
  ofGroup(id: string): GroupAccepts | undefined {
    if (id.startsWith(OWN_GROUP)) return ANY_TEXT;
    return this.#groups.get(id) ?? this.#prefixes.find(([prefix]) => id.startsWith(prefix))?.[1];
  }
}

export const exposuresSchema = z
  .array(entrySchema)
  .default([])
  .transform((entries) => new Exposures(entries));

const MAX_FAULT_LENGTH = 500;

/** Validates a message, or the arguments of `call`. Returns the data as parsed by the first rule that accepts it. */
export function check(rules: Iterable<Accepts>, data: unknown, call?: string): { data: unknown } | { fault: string } {
  let fault = call === undefined ? 'it takes no messages' : 'it does not expose that call';
  for (const { message, calls } of rules) {
    if (message === undefined && calls === undefined) return { data };
    const rule = call === undefined ? message : calls && Object.hasOwn(calls, call) ? calls[call] : undefined;
    if (rule === undefined) continue;
    try {
      const outcome = validate('A check of what other processes send', rule, data);
      if (outcome.failure === undefined) return { data: outcome.value };
      fault = describeFailure(outcome.failure(), MAX_FAULT_LENGTH);
    } catch (error) {
      fault = `its schema threw ${describeError(error)}`.slice(0, MAX_FAULT_LENGTH);
    }
  }
  return { fault };
}

/** `check` for the arguments of a call or a cast, which must still be a list once they are parsed. */
export function checkArguments(
  rules: Iterable<Accepts>,
  args: readonly unknown[],
  call: string,
): { args: unknown[] } | { fault: string } {
  const checked = check(rules, args, call);
  if ('fault' in checked) return checked;
  return Array.isArray(checked.data)
    ? { args: checked.data }
    : { fault: 'its schema does not give a list of arguments' };
}
