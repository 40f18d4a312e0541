import { OptionsError, type Self } from '../../../runtime/index.js';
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
