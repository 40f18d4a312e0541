// Zod 3 implements Standard Schema from 3.24 on. Its `~standard.validate` turns any exception into a second, async run.

import { type FieldKind, failed, fieldsOf, type Library, type ObjectShape, OPAQUE, type Outcome } from '../library.js';
import type { StandardIssue } from '../standard-schema.js';

type Result = { success: true; data: unknown } | { success: false; error: { issues: StandardIssue[] } };

interface Schema {
  readonly _def: Definition;
  safeParse(value: unknown): Result;
  safeParseAsync(value: unknown): Promise<Result>;
  _parseSync(input: { data: unknown; path: []; parent: object }): { value?: unknown };
}

/** Each kind of schema has only some of these. */
interface Definition {
  readonly typeName: string;
  readonly innerType?: Schema;
  readonly in?: Schema;
  readonly schema?: Schema;
  readonly effect?: { readonly type: string };
  readonly type: Schema;
  readonly options: Schema[];
  readonly left: Schema;
  readonly right: Schema;
  readonly valueType: Schema;
  readonly catchall: Schema;
  readonly unknownKeys: string;
  shape(): Record<string, Schema>;
}

export const zod3: Library<Schema> = {
  validate: (schema, value) => unlessAsync(() => outcomeOf(schema.safeParse(value))),

  async validateAsync(schema, value, isLarge) {
    const outcome = isLarge ? unlessAsync(() => untilFirstIssue(schema, value)) : 'async';
    return outcome === 'async' ? outcomeOf(await schema.safeParseAsync(value)) : outcome;
  },

  shapes,

  // `z.coerce.string()` would make the text "undefined" of a missing value.
  whenMissing: (schema) =>
    layersOf(schema).some(({ typeName }) => /^Zod(?:Optional|Default|Catch|Union)$/.test(typeName)) ? 'try' : 'skip',
};

function outcomeOf(result: Result): Outcome {
  return result.success ? { value: result.data } : failed(result.error.issues, result.error);
}

function unlessAsync(validate: () => Outcome): Outcome | 'async' {
  try {
    return validate();
  } catch (error) {
    if (error instanceof Error && /encountered during synchronous parse|^Synchronous parse/.test(error.message))
      return 'async';
    throw error;
  }
}

/** Zod 3 has no option to stop early, so it is given a list of issues that throws when one is added. */
function untilFirstIssue(schema: Schema, data: unknown): Outcome {
  const found: StandardIssue[] = [];
  const issues = {
    push(...added: StandardIssue[]): void {
      if (found.push(...added) > 0) throw found;
    },
  };
  try {
    return { value: schema._parseSync({ data, path: [], parent: { common: { issues, async: false } } }).value };
  } catch (error) {
    if (error !== found) throw error;
    return failed(found);
  }
}

/** The definitions from a schema's outermost wrapper down to the one that first receives the input. */
function layersOf({ _def: def }: Schema): Definition[] {
  const refined = def.effect?.type === 'preprocess' ? undefined : def.schema;
  const inner = def.typeName === 'ZodBranded' ? def.type : (def.innerType ?? def.in ?? refined);
  return inner === undefined ? [def] : [def, ...layersOf(inner)];
}

function innermost(schema: Schema): Definition {
  return layersOf(schema).at(-1) as Definition;
}

function kindOf(schema: Schema): FieldKind {
  if (schema._def.typeName === 'ZodNever') return 'never';
  return innermost(schema).typeName === 'ZodArray' ? 'array' : 'other';
}

function shapes(schema: Schema): ObjectShape[] {
  const def = innermost(schema);
  switch (def.typeName) {
    case 'ZodUnion':
    case 'ZodDiscriminatedUnion':
      return def.options.flatMap(shapes);
    case 'ZodIntersection':
      return [def.left, def.right].flatMap(shapes);
    case 'ZodRecord':
      return [{ ...OPAQUE, rest: kindOf(def.valueType) }];
    case 'ZodObject': {
      // An object that has been given no `catchall` has `never` as one.
      const rest = kindOf(def.catchall);
      const ignoresRest = rest === 'never' ? def.unknownKeys !== 'strict' : def.catchall._def.typeName === 'ZodUnknown';
      return [{ fields: fieldsOf(def.shape(), kindOf), rest, ignoresRest }];
    }
    default:
      return [OPAQUE];
  }
}
