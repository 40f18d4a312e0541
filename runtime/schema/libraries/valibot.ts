import { type FieldKind, fieldsOf, type Library, type ObjectShape, OPAQUE } from '../library.js';
import type { StandardResult, StandardSchema } from '../standard-schema.js';
import { outcomeOf, standard } from './standard.js';

/** Each kind of schema has only some of these. A pipe has those of its first schema. */
interface Schema extends StandardSchema {
  readonly type: string;
  readonly wrapped?: Schema;
  readonly options: readonly Schema[];
  readonly entries: Record<string, Schema>;
  readonly rest?: Schema;
  readonly value: Schema;
  '~run'(dataset: { value: unknown }, config: object): StandardResult | Promise<StandardResult>;
}

export const valibot: Library<Schema> = {
  ...standard,

  async validateAsync(schema, value, isLarge) {
    if (!isLarge) return standard.validateAsync(schema, value, isLarge);
    return outcomeOf(await schema['~run']({ value }, { abortEarly: true }));
  },

  shapes,

  // `pipe(unknown(), transform(Number))` would make NaN of a missing value.
  whenMissing: ({ type }) => (type === 'unknown' || type === 'any' ? 'skip' : 'try'),
};

function innermost(schema: Schema): Schema {
  return schema.wrapped === undefined ? schema : innermost(schema.wrapped);
}

function kindOf(schema: Schema): FieldKind {
  if (schema.type === 'never') return 'never';
  return innermost(schema).type === 'array' ? 'array' : 'other';
}

function shapes(schema: Schema): ObjectShape[] {
  const { type, options, entries, rest, value } = innermost(schema);
  switch (type) {
    case 'union':
    case 'variant':
    case 'intersect':
      return options.flatMap(shapes);
    case 'record':
      return [{ ...OPAQUE, rest: kindOf(value) }];
    case 'object':
    case 'loose_object':
    case 'strict_object':
    case 'object_with_rest': {
      const ignoresRest = rest === undefined ? type !== 'strict_object' : rest.type === 'unknown';
      return [{ fields: fieldsOf(entries, kindOf), rest: rest && kindOf(rest), ignoresRest }];
    }
    default:
      return [OPAQUE];
  }
}
