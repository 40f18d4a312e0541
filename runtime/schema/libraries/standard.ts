// Any other library. What a schema expects is read from its JSON Schema, if it implements Standard JSON Schema.

import { isThenable } from '../../process/wait.js';
import { type FieldKind, failed, fieldsOf, type Library, type ObjectShape, OPAQUE, type Outcome } from '../library.js';
import type { StandardResult, StandardSchema } from '../standard-schema.js';

interface JsonSchema {
  readonly type?: string | readonly string[];
  readonly anyOf?: readonly JsonSchema[];
  readonly oneOf?: readonly JsonSchema[];
  readonly allOf?: readonly JsonSchema[];
  readonly properties?: Record<string, JsonSchema | boolean>;
  readonly patternProperties?: object;
  readonly additionalProperties?: JsonSchema | boolean;
}

export const standard: Library = {
  validate(schema, value) {
    const result = schema['~standard'].validate(value);
    if (isThenable(result)) return result;
    const outcome = outcomeOf(result);
    // ArkType does not wait for an async morph, and gives its promise as the value.
    return outcome.failure === undefined && outcome.value instanceof Promise ? outcome.value : outcome;
  },

  validateAsync: async (schema, value) => outcomeOf(await schema['~standard'].validate(value)),

  shapes: (schema) => shapesOfJsonSchema(schema),

  whenMissing: () => 'try',
};

export function outcomeOf(result: StandardResult): Outcome {
  return result.issues ? failed(result.issues, result) : { value: result.value };
}

export function shapesOfJsonSchema(schema: StandardSchema, libraryOptions?: object): ObjectShape[] {
  const { jsonSchema } = schema['~standard'] as { jsonSchema?: { input(options: object): JsonSchema } };
  try {
    return membersOf(jsonSchema?.input({ target: 'draft-2020-12', libraryOptions }) ?? {}).map(shapeOf);
  } catch {
    // A library throws for a schema that JSON Schema cannot express.
    return [OPAQUE];
  }
}

function membersOf(schema: JsonSchema): JsonSchema[] {
  return (schema.anyOf ?? schema.oneOf ?? schema.allOf)?.flatMap(membersOf) ?? [schema];
}

function kindOf(schema: JsonSchema | boolean): FieldKind {
  if (typeof schema === 'boolean') return schema ? 'other' : 'never';
  const types = membersOf(schema).flatMap(({ type }) => type);
  return types.includes('array') && types.every((type) => type === 'array' || type === 'null') ? 'array' : 'other';
}

function shapeOf({ type, properties = {}, patternProperties, additionalProperties: rest }: JsonSchema): ObjectShape {
  if (type !== 'object') return OPAQUE;
  const takesAnything = rest === undefined || rest === true || (rest !== false && Object.keys(rest).length === 0);
  return {
    fields: fieldsOf(properties, kindOf),
    rest: rest === undefined ? undefined : kindOf(rest),
    ignoresRest: takesAnything && patternProperties === undefined,
  };
}
