import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { emptyRecord } from '../../wire/http/fields.js';
import { HttpError } from '../stream/errors.js';

/** Any schema of zod 4. */
export type Schema = z.core.$ZodType;

const MOST_FAULTS = 10;
const LARGE_BODY = 16 * 1024;
const LONGEST_TEXT = 200;

export function isSchema(value: unknown): value is Schema {
  return typeof value === 'object' && value !== null && '_zod' in value;
}

export function checkSchema(method: string, value: unknown): Schema {
  if (isSchema(value)) return value;
  throw new OptionsError(`${method} takes a schema of zod 4, such as z.object({ page: z.coerce.number() })`);
}

/** A peer's text, made safe and short enough for an error's message. */
export function quote(text: string): string {
  return JSON.stringify(shorten(text));
}

function shorten(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text;
}

/** The value of a parse, or a 400 that names each field at fault. `subject` is such as `The query`. */
export function expectMatch<T>(subject: string, result: z.ZodSafeParseResult<T>): T {
  if (result.success) return result.data;
  const { issues } = result.error;
  const faults = issues
    .slice(0, MOST_FAULTS)
    .map(({ path, message }) =>
      path.length > 0 ? `${quote(path.map(String).join('.'))}: ${shorten(message)}` : shorten(message),
    );
  if (issues.length > MOST_FAULTS) faults.push(`and ${issues.length - MOST_FAULTS} more`);
  throw new HttpError(400, `${subject} is not valid: ${faults.join('; ')}`, { cause: result.error });
}

/** Matches data of any shape. The schema may be async. */
export async function matchData(subject: string, schema: Schema, data: unknown, size = 0): Promise<unknown> {
  // Every fault costs zod a kilobyte, so a large body gets to name only its first.
  const context = { abortEarly: size > LARGE_BODY } as z.core.ParseContext<z.core.$ZodIssue>;
  const result = await z.safeParseAsync(schema, data, context).catch((cause) => {
    const isTooDeep = cause instanceof RangeError && cause.message.includes('call stack');
    throw isTooDeep ? new HttpError(400, `${subject} has too many faults, or is nested too deeply`, { cause }) : cause;
  });
  return expectMatch(subject, result);
}

/**
 * Pairs as the object that `schema` expects. A field that it takes as an array is one however often it was given. Any
 * other that is repeated becomes an array too, for the schema to refuse, unless the `first` is to stand.
 */
export function gatherFields<T>(
  pairs: Iterable<readonly [string, T]>,
  schema: Schema,
  repeats: 'all' | 'first' = 'all',
): Record<string, T | T[]> {
  const lists = new Map<string, T[]>();
  for (const [name, value] of pairs) {
    const list = lists.get(name);
    if (list === undefined) lists.set(name, [value]);
    else list.push(value);
  }
  const whole = innermost(schema);
  const fields = emptyRecord<T | T[]>();
  for (const [name, list] of lists) {
    const schemas = fieldSchemas(whole, name);
    const isArray = schemas.length > 0 && schemas.every((each) => innermost(each).type === 'array');
    fields[name] = isArray || (list.length > 1 && repeats === 'all') ? list : (list[0] as T);
  }
  return { ...fields };
}

type Definition = z.core.$ZodTypes['_zod']['def'];

/** The definition that first meets the input, under any `optional`, `default` or `transform`. */
function innermost(schema: Schema): Definition {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return innermost(def.innerType);
  return def.type === 'pipe' ? innermost(def.in) : def;
}

function fieldSchemas(whole: Definition, name: string): Schema[] {
  const within = (schema: Schema) => fieldSchemas(innermost(schema), name);
  if (whole.type === 'union') return whole.options.flatMap(within);
  if (whole.type === 'intersection') return [whole.left, whole.right].flatMap(within);
  if (whole.type === 'record') return [whole.valueType];
  if (whole.type !== 'object') return [];
  const field = Object.hasOwn(whole.shape, name) ? whole.shape[name] : whole.catchall;
  return field === undefined || field._zod.def.type === 'never' ? [] : [field];
}
