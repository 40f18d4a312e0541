import { z } from 'zod';
import { OptionsError } from '../errors.js';
import { ignore, isThenable } from '../process/wait.js';
import { arktype } from './libraries/arktype.js';
import { standard } from './libraries/standard.js';
import { valibot } from './libraries/valibot.js';
import { zod3 } from './libraries/zod3.js';
import { zod4 } from './libraries/zod4.js';
import type { Failure, Library, ObjectShape, Outcome } from './library.js';
import { pathOf, type StandardSchema } from './standard-schema.js';

/** A version of a library that lacks what we rely on is treated like a library that we do not know. */
function libraryOf(schema: StandardSchema): Library<unknown> {
  const { vendor } = schema['~standard'];
  if (vendor === 'zod' && '_zod' in schema) return zod4;
  if (vendor === 'zod' && '_parseSync' in schema) return zod3;
  if (vendor === 'valibot' && '~run' in schema) return valibot;
  return vendor === 'arktype' && 'allows' in schema ? arktype : standard;
}

/** Validates at once. If the schema is async, it throws an error that names `user`, such as `matchQs`. */
export function validate(user: string, schema: StandardSchema, value: unknown): Outcome {
  const outcome = libraryOf(schema).validate(schema, value);
  if (isThenable(outcome)) outcome.then(ignore, ignore);
  else if (outcome !== 'async') return outcome;
  throw new OptionsError(`${user} cannot wait for an async schema; make the async check afterwards, in your own code`);
}

/** If the value `isLarge`, validation stops at the first issue wherever the library allows that. */
export function validateAsync(schema: StandardSchema, value: unknown, isLarge = false): Promise<Outcome> {
  return libraryOf(schema).validateAsync(schema, value, isLarge);
}

/** Whether a schema may supply a default for a missing value. */
export function whenMissing(schema: StandardSchema): ReturnType<Library['whenMissing']> {
  return libraryOf(schema).whenMissing(schema);
}

const knownShapes = new WeakMap<StandardSchema, readonly ObjectShape[]>();

/** The objects that a schema takes, with one shape for each member of a union or an intersection. */
export function shapesOf(schema: StandardSchema): readonly ObjectShape[] {
  let shapes = knownShapes.get(schema);
  if (shapes === undefined) {
    shapes = libraryOf(schema).shapes(schema);
    knownShapes.set(schema, shapes);
  }
  return shapes;
}

/** Lists the issues for a log or an error's message, in at most `length` characters. */
export function describeFailure({ issues }: Failure, length: number): string {
  const first = issues.slice(0, length).map((issue) => ({ message: issue.message, path: pathOf(issue) }));
  return z.prettifyError({ issues: first }).slice(0, length);
}
