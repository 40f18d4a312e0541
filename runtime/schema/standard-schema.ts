import type { z } from 'zod';

/** A schema of any library that implements https://standardschema.dev, such as zod, Valibot or ArkType. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => StandardResult<Output> | Promise<StandardResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export type StandardResult<Output = unknown> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly StandardIssue[] };

export interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/**
 * The type of the value that a schema gives. `z.output` is `unknown` for any schema but zod 4's. It is named here so that
 * a function that is generic in a zod schema can still declare its result as `z.output<S>`.
 */
export type OutputOf<S> = z.output<S> &
  (S extends { _zod: unknown } ? unknown : S extends StandardSchema ? TypesOf<S>['output'] : unknown);

export type TypesOf<S extends StandardSchema> = NonNullable<S['~standard']['types']>;

/** A schema may be a function, as ArkType's are, so ask this before you take a value for a callback or for options. */
export function isSchema(value: unknown): value is StandardSchema {
  return typeof (value as Partial<StandardSchema> | null | undefined)?.['~standard']?.validate === 'function';
}

/** The keys that lead to the value that an issue is about. */
export function pathOf({ path = [] }: StandardIssue): PropertyKey[] {
  return Array.from(path, (segment) => (typeof segment === 'object' && segment !== null ? segment.key : segment));
}
