import { OptionsError } from '../../../runtime/errors.js';
import type { Self } from '../../../runtime/process/types.js';
import type { Router } from '../routing/router.js';
import type { Request } from './request.js';
import type { Handler, HttpRequest } from './types.js';

/** What the middlewares of one request pass along. */
export interface Environment {
  /** What will serve the request. The router sets it, unless an earlier middleware has. */
  handler: Handler | undefined;
}

/** A step before the handler, in the request's process. One that replies ends the chain; any other lets it go on. */
export type Middleware = (req: HttpRequest, env: Environment, self: Self) => void | Promise<void>;

/**
 * Marks the router's place among `middlewares`; those after it see `req.params`, and only requests that have a route.
 * Without it the router comes last.
 */
export const router: Middleware = () => {
  throw new OptionsError('router only marks a place in the middlewares option, and cannot be called');
};

const runHandler: Middleware = (req, { handler }, self) => handler?.(req, self);

/** The steps of every request: the user's middlewares with the router among them, then the handler. */
export function buildPipeline(middlewares: readonly Middleware[], routes: Router): readonly Middleware[] {
  const dispatch: Middleware = (req, env) => {
    env.handler ??= routes.dispatch(req as Request);
  };
  const steps = middlewares.includes(router) ? middlewares : [...middlewares, router];
  return [...steps.map((step) => (step === router ? dispatch : step)), runHandler];
}
