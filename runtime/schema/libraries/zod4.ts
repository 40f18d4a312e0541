// Every version of zod 4. Its `~standard.validate` first tries a schema synchronously, so it runs an async refinement
// twice and drops the first promise. `_zod.run` does neither.

import { z } from 'zod';
import { type FieldKind, fieldsOf, type Library, type ObjectShape, OPAQUE, type Outcome } from '../library.js';

type Schema = z.core.$ZodType;
type Definition = z.core.$ZodTypes['_zod']['def'];
type Context = z.core.ParseContextInternal;

/** Each issue costs a kilobyte once it has its message. */
const MAX_ISSUES_OF_LARGE = 100;

export const zod4: Library<Schema> = {
  validate(schema, value) {
    // With `async: false`, zod would drop the promise of an async refinement, and nobody could handle its rejection.
    const context: Context = {};
    try {
      const result = schema._zod.run({ value, issues: [] }, context);
      return result instanceof Promise ? result : outcomeOf(result, context);
    } catch (error) {
      if (isAsyncError(error)) return 'async';
      throw error;
    }
  },

  async validateAsync(schema, value, isLarge) {
    const context = { async: true, abortEarly: isLarge } as Context;
    const result = await schema._zod.run({ value, issues: [] }, context);
    return outcomeOf(result, context, isLarge ? MAX_ISSUES_OF_LARGE : Infinity);
  },

  shapes,

  whenMissing: (schema) => (schema._zod.optin === undefined ? 'skip' : 'validate'),
};

/** The class is that of the user's copy of zod, and a minifier may have renamed it. */
function isAsyncError(error: unknown): boolean {
  return (
    error instanceof Error &&
    (error.constructor.name === '$ZodAsyncError' || error.message.includes('during synchronous parse'))
  );
}

function outcomeOf({ value, issues: raw }: z.core.ParsePayload, context: Context, most = Infinity): Outcome {
  if (raw.length === 0) return { value };
  return {
    failure() {
      const issues = raw.slice(0, most).map((issue) => z.core.util.finalizeIssue(issue, context, z.config()));
      return { issues, count: raw.length, cause: new z.ZodRealError(issues) };
    },
  };
}

/** Unwraps `optional`, `default` and `transform` to find the definition that first receives the input. */
function innermost(schema: Schema): Definition {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return innermost(def.innerType);
  return def.type === 'pipe' ? innermost(def.in) : def;
}

function kindOf(schema: Schema): FieldKind {
  if (schema._zod.def.type === 'never') return 'never';
  return innermost(schema).type === 'array' ? 'array' : 'other';
}

function shapes(schema: Schema): ObjectShape[] {
  const def = innermost(schema);
  switch (def.type) {
    case 'union':
      return def.options.flatMap(shapes);
    case 'intersection':
      return [def.left, def.right].flatMap(shapes);
    case 'record':
      return [{ ...OPAQUE, rest: kindOf(def.valueType) }];
    case 'object': {
      const { shape, catchall } = def;
      const ignoresRest = catchall === undefined || catchall._zod.def.type === 'unknown';
      return [{ fields: fieldsOf(shape, kindOf), rest: catchall && kindOf(catchall), ignoresRest }];
    }
    default:
      return [OPAQUE];
  }
}
