import { OptionsError } from '../../../runtime/errors.js';
import type { Self } from '../../../runtime/process/types.js';
import { isThenable } from '../../../runtime/process/wait.js';
import type { Request } from './request.js';
import type { Handler, HttpRequest } from './types.js';

/**
 * What the middlewares of one request pass along. It begins as a copy of the server's `env`; declare your own fields
 * by augmenting this interface.
 */
export interface Environment {
  /** What will serve the request. The router sets it, unless an earlier middleware has. */
  handler: Handler | undefined;
}

/**
 * A step before the handler, in the request's process. It ends the chain if it replies, throws or returns `'halt'`,
 * and otherwise lets it go on.
 */
export type Middleware = (req: HttpRequest, env: Environment, self: Self) => void | 'halt' | Promise<void | 'halt'>;

/**
 * Marks the router's place among `middlewares`; those after it see `req.params`, and only requests that have a route.
 * Without it the router comes last.
 */
export const router: Middleware = () => {
  throw new OptionsError('router only marks a place in the middlewares option of a server, and cannot be called');
};

/** Stays synchronous for as long as the steps do, so that a synchronous handler costs no promise. */
export function runSteps(
  steps: readonly Middleware[],
  req: HttpRequest,
  env: Environment,
  self: Self,
  first = 0,
): unknown {
  for (let index = first; index < steps.length && !(req as Request).isAnswered() && self.pid.alive; index++) {
    const result = (steps[index] as Middleware)(req, env, self);
    if (result === 'halt') return result;
    if (!isThenable(result)) continue;
    return result.then((outcome) => (outcome === 'halt' ? outcome : runSteps(steps, req, env, self, index + 1)));
  }
  return undefined;
}
