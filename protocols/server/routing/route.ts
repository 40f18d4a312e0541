import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { parseOptions } from '../../../runtime/internal.js';
import { styleOfHandler } from '../../../transports/listener/node-style.js';
import { type Middleware, middlewaresSchema } from '../request/middleware.js';
import { ADVICE } from '../request/node-style-advice.js';
import type { Handler } from '../request/types.js';
import type { Constraints, RouteParams } from './params.js';
import { refusal, splitPattern } from './pattern.js';

/** A scope, as the routes in it know it. */
export interface Scope {
  /** The whole prefix, with those of the scopes around it. It has no slash at its end. */
  readonly prefix: string;
  readonly middlewares: readonly Middleware[];
}

/** A pattern and its handler. */
export class Route {
  readonly pattern: string;
  readonly constraints: Constraints;
  readonly handler: Handler;
  /** The middlewares of the enclosing scopes, outermost first. */
  readonly middlewares: readonly Middleware[];
  /** Outermost first. */
  readonly scopes: readonly Scope[];

  constructor(pattern: string, constraints: Constraints, handler: Handler, scopes: readonly Scope[] = []) {
    this.pattern = pattern;
    this.constraints = constraints;
    this.handler = handler;
    this.middlewares = scopes.flatMap(({ middlewares }) => middlewares);
    this.scopes = scopes;
  }
}

/** Routes, in lists that may hold further lists. */
export type Routes = readonly (Route | Routes)[];

export const routesSchema = z.preprocess(
  (given) => (Array.isArray(given) ? given.flat(Infinity) : given),
  z.array(z.custom<Route>((value) => value instanceof Route, "expected route('GET /path', handler)")),
);

/** The type of `route`. Inside a scope, `Outer` is the parameters of its prefix. */
export interface RouteMaker<Outer = unknown> {
  <Pattern extends string, M = unknown>(
    pattern: Pattern,
    handler: Handler<Outer & RouteParams<NoInfer<Pattern>>, M>,
  ): Route;
  <Pattern extends string, Given extends Constraints<NoInfer<Pattern>>, M = unknown>(
    pattern: Pattern,
    constraints: Given,
    handler: Handler<Outer & RouteParams<NoInfer<Pattern>, NoInfer<Given>>, M>,
  ): Route;
}

/**
 * Pairs a pattern, `'[METHOD ][//host]/path/:param/*'`, with a handler. `req.params` is typed from the pattern and its
 * constraints. A request that fails a constraint is offered to the other routes.
 * @example route('GET /users/:id', { id: z.coerce.number() }, (req) => req.replyJson(200, users[req.params.id]))
 */
export const route: RouteMaker = (pattern: string, ...rest: unknown[]) => {
  const [constraints, handler] = rest.length > 1 ? rest : [{}, rest[0]];
  const style = styleOfHandler(handler);
  if (style !== undefined) throw new OptionsError(`The handler of the route "${pattern}": ${ADVICE[style]}`);
  return new Route(pattern, constraints as Constraints, handler as Handler);
};

/** The options of `scope`. */
export interface ScopeOptions<Given> {
  /** Constraints on the parameters of the prefix. */
  constraints?: Given;
  /** These run after the server's middlewares, and only for the routes of this scope. */
  middlewares?: readonly Middleware[];
}

/**
 * A scope's routes, or a function that returns them. The `route` passed to that function adds the prefix's parameters
 * to the type of `req.params`.
 */
type Members<Outer> = Routes | ((route: RouteMaker<Outer>, scope: ScopeMaker<Outer>) => Routes);

/** The type of `scope`. */
export interface ScopeMaker<Outer = unknown> {
  <Prefix extends string>(prefix: Prefix, routes: Members<Outer & RouteParams<NoInfer<Prefix>>>): Route[];
  <Prefix extends string, Given extends Constraints<NoInfer<Prefix>>>(
    prefix: Prefix,
    options: ScopeOptions<Given>,
    routes: Members<Outer & RouteParams<NoInfer<Prefix>, NoInfer<Given>>>,
  ): Route[];
}

const scopeSchema = z.lazy(() =>
  z.strictObject({
    constraints: z.custom<Constraints>().default({}),
    middlewares: middlewaresSchema,
    routes: routesSchema,
  }),
);

/**
 * Puts routes under a prefix, which may have a host and parameters. Scopes nest.
 * @example scope('/admin', { middlewares: [signIn] }, [route('GET /users', listUsers)])
 */
export const scope: ScopeMaker = (prefix: string, ...rest: unknown[]) => {
  const [options, members] = rest.length > 1 ? rest : [{}, rest[0]];
  const routes = typeof members === 'function' ? members(route, scope) : members;
  const given = parseOptions('scope', scopeSchema, { ...(options as object), routes });
  if (splitPattern(prefix)[0] !== undefined)
    throw new OptionsError(`The prefix "${prefix}" of a scope can have no method`);
  return given.routes.map(({ pattern, constraints, handler, scopes }) => {
    const [method, target] = splitPattern(pattern);
    if (target.startsWith('//') && prefix.startsWith('//'))
      throw refusal(pattern, `has a host, and so has its scope "${prefix}"`);
    const whole = under(prefix, target) || '/';
    return new Route(method ? `${method} ${whole}` : whole, { ...given.constraints, ...constraints }, handler, [
      { prefix: under(prefix, '/'), middlewares: given.middlewares },
      ...scopes.map((inner) => ({ ...inner, prefix: under(prefix, inner.prefix) })),
    ]);
  });
};

/** Puts a prefix between a target's host and its path. */
function under(prefix: string, target: string): string {
  const [, host = '', path] = /^(\/\/[^/]*)?(.*)$/.exec(target) as string[];
  return `${host}${prefix.replace(/\/$/, '')}${path === '/' ? '' : path}`;
}
