import { failed, type Library } from '../library.js';
import type { StandardSchema } from '../standard-schema.js';
import { shapesOfJsonSchema, standard } from './standard.js';

interface Schema extends StandardSchema {
  allows(value: unknown): boolean;
}

/** ArkType reports every issue or none. It is asked for the issues of an invalid input only up to this many values. */
const MAX_VALUES = 50_000;

export const arktype: Library<Schema> = {
  ...standard,

  async validateAsync(schema, value, isLarge) {
    if (isLarge && hasMoreValues(value, MAX_VALUES) && !schema.allows(value))
      return failed([{ message: 'it does not fit the schema, and is too large for its faults to be listed' }]);
    return standard.validateAsync(schema, value, isLarge);
  },

  // Without a fallback, ArkType gives no JSON Schema for an object that has a `File` or a predicate in it.
  shapes: (schema) => shapesOfJsonSchema(schema, { fallback: ({ base }: { base: unknown }) => base }),
};

function hasMoreValues(root: unknown, most: number): boolean {
  const values = [root];
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue;
    for (const member of Array.isArray(value) ? value : Object.values(value)) {
      if (values.push(member) > most) return true;
    }
  }
  return false;
}
