import { OptionsError } from '../../../runtime/index.js';
import {
  isSchema,
  type ObjectShape,
  type Outcome,
  type StandardSchema,
  shapesOf,
  validate,
  validateAsync,
} from '../../../runtime/internal.js';
import { emptyRecord } from '../../wire/http/fields.js';
import { HttpError } from '../stream/errors.js';
import { ValidationError } from '../stream/validation-error.js';

type Pairs = Iterable<readonly [name: string, value: unknown]>;

/** Each issue can cost a kilobyte, so the validation of a larger body stops at the first one. */
const LARGE_BODY = 16 * 1024;

export function matchQuery(pairs: Pairs, schema: StandardSchema): unknown {
  return expectMatch('The query', validate('matchQs', schema, gatherFields(pairs, checkSchema('matchQs', schema))));
}

export function matchCookies(pairs: Pairs, schema: StandardSchema): unknown {
  const fields = gatherFields(pairs, checkSchema('matchCookies', schema), 'first');
  return expectMatch('A cookie', validate('matchCookies', schema, fields));
}

export function matchForm(pairs: Pairs, schema: StandardSchema): Promise<unknown> {
  return matchData('The form', schema, gatherFields(pairs, schema));
}

/** Validates data of any shape, which was parsed from `size` bytes. The schema may be async. */
export async function matchData(subject: string, schema: StandardSchema, data: unknown, size = 0): Promise<unknown> {
  const outcome = await validateAsync(schema, data, size > LARGE_BODY).catch((cause) => {
    const isTooDeep = cause instanceof RangeError && cause.message.includes('call stack');
    throw isTooDeep ? new HttpError(400, `${subject} has too many faults, or is nested too deeply`, { cause }) : cause;
  });
  return expectMatch(subject, outcome);
}

function checkSchema(method: string, value: unknown): StandardSchema {
  if (isSchema(value)) return value;
  throw new OptionsError(
    `${method} takes a schema of zod, Valibot, ArkType or another Standard Schema, such as z.object({ page: z.coerce.number() })`,
  );
}

/** Returns the parsed value, or throws a 400 that names the invalid fields. `subject` is, for example, `The query`. */
function expectMatch(subject: string, outcome: Outcome): unknown {
  if (outcome.failure === undefined) return outcome.value;
  const { issues, count, cause } = outcome.failure();
  throw new ValidationError(subject, issues, { count, cause });
}

/** Stands for the value of a field that could not be decoded. That fails the request only if the field is asked for. */
export class Unreadable {
  readonly error: () => unknown;

  constructor(error: () => unknown) {
    this.error = error;
  }
}

/**
 * Collects pairs into the object that `schema` expects. If the schema expects an array, the field is an array even when
 * it appears once. Any other repeated field also becomes an array, which the schema then rejects. With `repeats` set to
 * `'first'`, such a field keeps only its first value instead.
 */
function gatherFields(pairs: Pairs, schema: StandardSchema, repeats: 'all' | 'first' = 'all'): Record<string, unknown> {
  const shapes = shapesOf(schema);
  const lists = new Map<string, unknown[]>();
  for (const [name, value] of pairs) {
    if (value instanceof Unreadable) {
      if (!ignores(shapes, name)) throw value.error();
      continue;
    }
    const list = lists.get(name);
    if (list === undefined) lists.set(name, [value]);
    else list.push(value);
  }
  const fields = emptyRecord<unknown>();
  for (const [name, list] of lists) {
    fields[name] = expectsArray(shapes, name) || (list.length > 1 && repeats === 'all') ? list : list[0];
  }
  return { ...fields };
}

/** Whether a schema is sure to have no use for a field. One that is strict, or that we cannot see into, may have. */
function ignores(shapes: readonly ObjectShape[], name: string): boolean {
  return shapes.every(({ fields, ignoresRest }) => ignoresRest && !fields.has(name));
}

/** Whether the field is an array in every member of the schema that takes it. */
function expectsArray(shapes: readonly ObjectShape[], name: string): boolean {
  const kinds = shapes.map(({ fields, rest }) => fields.get(name) ?? rest);
  return kinds.includes('array') && !kinds.includes('other');
}
