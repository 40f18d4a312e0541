import { z } from 'zod';
import { OptionsError, type Self } from '../../../runtime/index.js';
import { styleOfMiddleware } from '../../../transports/listener/node-style.js';
import { ownFunction } from './node-style-advice.js';
import type { Handler, HttpRequest } from './types.js';

/**
 * What the middlewares of one request pass along. It begins as a copy of the server's `env`; declare your own fields
 * by augmenting this interface.
 */
export interface Environment {
  /** The handler that will serve the request. The router sets it, unless an earlier middleware already has. */
  handler: Handler | undefined;
}

/**
 * A step that runs before the handler, in the request's process. If it replies, throws or returns `'halt'`, no later
 * step runs.
 */
export type Middleware = (req: HttpRequest, env: Environment, self: Self) => void | 'halt' | Promise<void | 'halt'>;

/**
 * Marks the router's position in `middlewares`. Middlewares after it can read `req.params`, and run only for requests
 * that match a route. Without this marker, the router runs last.
 */
export const router: Middleware = () => {
  throw new OptionsError('router only marks a place in the middlewares option of a server, and cannot be called');
};

export const middlewaresSchema = z.array(ownFunction<Middleware>(styleOfMiddleware)).default([]);
