import type { ServerSettings } from '../options.js';
import type { ResponseHook } from '../request/hooks.js';
import { type Middleware, router, runSteps } from '../request/middleware.js';
import type { Request } from '../request/request.js';
import { Router } from '../routing/router.js';

/** What a server does with each request. */
export interface Pipeline {
  readonly steps: readonly Middleware[];
  readonly env: object | undefined;
  readonly onResponse: ResponseHook | undefined;
}

const runRouteMiddlewares: Middleware = (req, env, self) =>
  runSteps((req as Request).routeMiddlewares, req, env, self) as ReturnType<Middleware>;

const runHandler: Middleware = (req, { handler }, self) => handler?.(req, self);

/** The hook, the user's middlewares with the router among them, those of the route's scopes, and then the handler. */
export function buildPipeline({ routes, middlewares, env, onRequest, onResponse }: ServerSettings): Pipeline {
  const table = new Router(routes);
  const dispatch: Middleware = (req, env) => {
    env.handler ??= table.dispatch(req as Request);
  };
  const given = middlewares.includes(router) ? middlewares : [...middlewares, router];
  const steps = given.map((step) => (step === router ? dispatch : step));
  if (onRequest !== undefined) steps.unshift((req, _env, self) => onRequest(req, self));
  if (table.hasMiddlewares) steps.push(runRouteMiddlewares);
  return { steps: [...steps, runHandler], env, onResponse };
}
