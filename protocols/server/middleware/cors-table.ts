import { OptionsError } from '../../../runtime/index.js';
import type { Middleware } from '../request/middleware.js';
import type { ServerRequest } from '../request/request.js';
import { Route, type Scope } from '../routing/route.js';
import { Router } from '../routing/router.js';
import { type CorsPolicy, corsPolicies, preflightMethod } from './cors.js';

/**
 * Finds the policy for a request before any middleware runs, so that no other can refuse a preflight or answer without
 * the headers. The innermost scope with a `cors` decides, or else the server does.
 */
export class CorsTable {
  readonly #router: Router;
  readonly #ofServer: CorsPolicy | undefined;
  readonly #ofRoutes = new Map<Route, CorsPolicy>();
  /** For requests that have no route. Longer prefixes come first. */
  readonly #ofPrefixes: readonly (readonly [Router, CorsPolicy])[];

  constructor(middlewares: readonly Middleware[], routes: readonly Route[], router: Router) {
    const prefixes = new Map<string, CorsPolicy>();
    for (const route of routes) {
      for (const { prefix, middlewares } of route.scopes) {
        const policy = policyAmong(middlewares);
        if (policy === undefined) continue;
        this.#ofRoutes.set(route, policy);
        if (!prefixes.has(prefix)) prefixes.set(prefix, policy);
      }
    }
    this.#router = router;
    this.#ofServer = policyAmong(middlewares);
    this.#ofPrefixes = [...prefixes]
      .sort(([a], [b]) => b.split('/').length - a.split('/').length)
      .map(([prefix, policy]) => [new Router([new Route(`${prefix}/*`, {}, () => {})]), policy]);
  }

  get isEmpty(): boolean {
    return this.#ofServer === undefined && this.#ofRoutes.size === 0;
  }

  policyFor(req: ServerRequest): CorsPolicy | undefined {
    if (this.#ofRoutes.size === 0) return this.#ofServer;
    const route = this.#router.find(req, preflightMethod(req));
    const scoped = route ? this.#ofRoutes.get(route) : this.#ofPrefixes.find(([prefix]) => prefix.find(req))?.[1];
    return scoped ?? this.#ofServer;
  }
}

function policyAmong(middlewares: Scope['middlewares']): CorsPolicy | undefined {
  const [policy, second] = middlewares.flatMap((middleware) => corsPolicies.get(middleware) ?? []);
  if (second === undefined) return policy;
  throw new OptionsError('A server or a scope takes one cors(); give it all the origins, or a function');
}
