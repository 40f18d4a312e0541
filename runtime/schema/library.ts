import type { StandardIssue, StandardSchema } from './standard-schema.js';

/** Why a value was refused. */
export interface Failure {
  /** For a large input, these may be only the first few. */
  readonly issues: readonly StandardIssue[];
  /** The number of issues that were found. */
  readonly count: number;
  /** The library's own error or result. */
  readonly cause: unknown;
}

/** A failure is described only on demand, because that costs more than the validation did. */
export type Outcome = { readonly value: unknown; readonly failure?: undefined } | { readonly failure: () => Failure };

/** What a field takes. `never` means that it must be absent. */
export type FieldKind = 'array' | 'other' | 'never';

/** The fields that an object schema takes. */
export interface ObjectShape {
  readonly fields: ReadonlyMap<string, FieldKind>;
  /** What it takes for any other name, if it says. */
  readonly rest: FieldKind | undefined;
  /** Whether it is sure to have no use for a field of any other name. */
  readonly ignoresRest: boolean;
}

/**
 * What we need of a schema library beyond Standard Schema, which can only validate. That interface cannot stop at the
 * first issue, and does not tell what a schema expects.
 */
export interface Library<S = StandardSchema> {
  /** Validates for a caller that cannot wait. If the schema is async, the result is a promise or `'async'`. */
  validate(schema: S, value: unknown): Outcome | PromiseLike<unknown> | 'async';
  /** For a large value, it does what it can to keep the number of issues small. */
  validateAsync(schema: S, value: unknown, isLarge: boolean): Promise<Outcome>;
  /** One shape for each member of a union or an intersection. */
  shapes(schema: S): ObjectShape[];
  /** Whether to validate `undefined` in place of a missing value. `try` means that a failure is then no fault. */
  whenMissing(schema: S): 'validate' | 'try' | 'skip';
}

/** The shape of a schema that we cannot see into. */
export const OPAQUE: ObjectShape = { fields: new Map(), rest: undefined, ignoresRest: false };

export function fieldsOf<S>(entries: Record<string, S>, kindOf: (schema: S) => FieldKind): Map<string, FieldKind> {
  return new Map(Object.entries(entries).map(([name, schema]) => [name, kindOf(schema)]));
}

export function failed(issues: readonly StandardIssue[], cause: unknown = { issues }): Outcome {
  return { failure: () => ({ issues, count: issues.length, cause }) };
}
