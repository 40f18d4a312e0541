import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { emptyRecord } from '../../wire/http/fields.js';
import { HttpError } from '../stream/errors.js';

/** Any schema of zod 4. */
export type Schema = z.core.$ZodType;

const MAX_ISSUES = 10;
const LARGE_BODY = 16 * 1024;
const MAX_TEXT_LENGTH = 200;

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
  return text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
}

/** Returns the parsed value, or throws a 400 that names the invalid fields. `subject` is, for example, `The query`. */
export function expectMatch<T>(subject: string, result: z.ZodSafeParseResult<T>): T {
  if (result.success) return result.data;
  const { issues } = result.error;
  const faults = issues
    .slice(0, MAX_ISSUES)
    .map(({ path, message }) =>
      path.length > 0 ? `${quote(path.map(String).join('.'))}: ${shorten(message)}` : shorten(message),
    );
  if (issues.length > MAX_ISSUES) faults.push(`and ${issues.length - MAX_ISSUES} more`);
  throw new HttpError(400, `${subject} is not valid: ${faults.join('; ')}`, { cause: result.error });
}

/** Validates data of any shape. The schema may be async. */
export async function matchData(subject: string, schema: Schema, data: unknown, size = 0): Promise<unknown> {
  // Each issue costs zod a kilobyte, so validation of a large body stops at the first one.
  const context = { abortEarly: size > LARGE_BODY } as z.core.ParseContext<z.core.$ZodIssue>;
  const result = await z.safeParseAsync(schema, data, context).catch((cause) => {
    const isTooDeep = cause instanceof RangeError && cause.message.includes('call stack');
    throw isTooDeep ? new HttpError(400, `${subject} has too many faults, or is nested too deeply`, { cause }) : cause;
  });
  return expectMatch(subject, result);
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
export function gatherFields(
  pairs: Iterable<readonly [string, unknown]>,
  schema: Schema,
  repeats: 'all' | 'first' = 'all',
): Record<string, unknown> {
  const whole = innermost(schema);
  const lists = new Map<string, unknown[]>();
  for (const [name, value] of pairs) {
    if (value instanceof Unreadable) {
      if (!ignores(whole, name)) throw value.error();
      continue;
    }
    const list = lists.get(name);
    if (list === undefined) lists.set(name, [value]);
    else list.push(value);
  }
  const fields = emptyRecord<unknown>();
  for (const [name, list] of lists) {
    const schemas = fieldSchemas(whole, name);
    const isArray = schemas.length > 0 && schemas.every((each) => innermost(each).type === 'array');
    fields[name] = isArray || (list.length > 1 && repeats === 'all') ? list : list[0];
  }
  return { ...fields };
}

type Definition = z.core.$ZodTypes['_zod']['def'];

/** Unwraps `optional`, `default` and `transform` to find the definition that first receives the input. */
function innermost(schema: Schema): Definition {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return innermost(def.innerType);
  return def.type === 'pipe' ? innermost(def.in) : def;
}

/** Whether a schema is sure to have no use for a field. One that is strict, or that we cannot see into, may have. */
function ignores(whole: Definition, name: string): boolean {
  const within = (schema: Schema) => ignores(innermost(schema), name);
  if (whole.type === 'union') return whole.options.every(within);
  if (whole.type === 'intersection') return [whole.left, whole.right].every(within);
  if (whole.type !== 'object' || Object.hasOwn(whole.shape, name)) return false;
  return whole.catchall === undefined || whole.catchall._zod.def.type === 'unknown';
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
