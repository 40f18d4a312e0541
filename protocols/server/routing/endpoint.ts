import { isSchema, type StandardSchema, validate, whenMissing } from '../../../runtime/internal.js';
import { emptyRecord } from '../../wire/http/fields.js';
import { refusal, type Segment, type Variant, variantsOf } from './pattern.js';
import type { Route } from './route.js';

interface Constraint {
  readonly name: string;
  readonly schema: StandardSchema;
  /** False if the schema is only asked for a default, which it may not have. */
  readonly mustHold: boolean;
}

/** One variant of a route. */
export class Endpoint {
  readonly route: Route;
  readonly variant: Variant;
  /** Whether a request whose host and path fit the pattern can still fail a constraint. */
  readonly isConstrained: boolean;
  readonly bindsNothing: boolean;
  readonly #constraints: readonly Constraint[];

  constructor(route: Route, variant: Variant, constraints: readonly [string, StandardSchema][]) {
    const names = namesOf(variant);
    this.route = route;
    this.variant = variant;
    this.isConstrained = constraints.some(([name]) => names.includes(name));
    // A parameter that this variant lacks is validated only if its schema may supply a default.
    this.#constraints = constraints.flatMap(([name, schema]) => {
      const action = names.includes(name) ? 'validate' : whenMissing(schema);
      return action === 'skip' ? [] : { name, schema, mustHold: action === 'validate' };
    });
    this.bindsNothing = names.length + this.#constraints.length === 0;
  }

  /** Whether its path is only literals and a final `*`. */
  get isPrefix(): boolean {
    const { path } = this.variant;
    return path.at(-1)?.kind === 'tail' && path.every(({ kind }) => kind !== 'param');
  }

  /** The parameters, or undefined if one fails its constraint. */
  bind(labels: readonly string[], parts: readonly string[]): Record<string, unknown> | undefined {
    const params = emptyRecord<unknown>();
    const { host, path } = this.variant;
    if (host !== undefined) bind(params, host, labels, (rest) => rest.reverse().join('.'));
    bind(params, path, parts, joinPath);
    for (const { name, schema, mustHold } of this.#constraints) {
      const outcome = validate("A route's constraint", schema, params[name]);
      if (outcome.failure === undefined) params[name] = outcome.value;
      else if (mustHold) return undefined;
    }
    return params;
  }
}

const joinPath = (parts: string[]) => parts.join('/');

function bind(
  params: Record<string, unknown>,
  segments: readonly Segment[],
  parts: readonly string[],
  join: (rest: string[]) => string,
): void {
  for (let index = 0; index < segments.length; index++) {
    const segment = segments[index] as Segment;
    if (segment.kind !== 'literal')
      params[segment.name] = segment.kind === 'param' ? parts[index] : join(parts.slice(index));
  }
}

function namesOf({ host = [], path }: Variant): string[] {
  return [...host, ...path].flatMap((segment) => (segment.kind === 'literal' ? [] : segment.name));
}

export function endpointsOf(route: Route): Endpoint[] {
  const { pattern, handler } = route;
  const variants = variantsOf(pattern);
  if (isSchema(handler)) throw refusal(pattern, 'has a schema where its handler should be');
  if (typeof handler !== 'function') throw refusal(pattern, 'needs a function as its handler');
  if (typeof route.constraints !== 'object' || isSchema(route.constraints)) {
    throw refusal(pattern, 'takes its constraints as an object of schemas, such as { id: z.coerce.number() }');
  }
  const names = variants.flatMap(namesOf);
  const constraints = Object.entries(route.constraints).map(([name, schema]): [string, StandardSchema] => {
    if (!names.includes(name))
      throw refusal(pattern, `has a constraint for "${name}", which is none of its parameters`);
    if (!isSchema(schema))
      throw refusal(
        pattern,
        `needs a schema as the constraint for "${name}": one of zod, Valibot, ArkType or another Standard Schema`,
      );
    return [name, schema];
  });
  return variants.map((variant) => new Endpoint(route, variant, constraints));
}
