import type { ResponseHook } from '../request/hooks.js';
import { type Middleware, router } from '../request/middleware.js';
import type { Pipeline, Step } from '../request/pipeline.js';
import { runSteps } from '../request/pipeline.js';
import type { Handler } from '../request/types.js';
import type { Route } from '../routing/route.js';
import { Router } from '../routing/router.js';
import type { LoadShedder, ShedSettings } from './load-shedder.js';

export interface PipelineOptions {
  readonly routes: readonly Route[];
  readonly middlewares: readonly Middleware[];
  readonly env?: object | undefined;
  readonly onRequest?: Handler | undefined;
  readonly onResponse?: ResponseHook | undefined;
  readonly shed?: ShedSettings | undefined;
}

const runRouteMiddlewares: Step = (req, env, self) => runSteps(req.routeMiddlewares, req, env, self);

const runHandler: Step = (req, { handler }, self) => handler?.(req, self);

/** Orders the steps: `onRequest`, the middlewares (including the router), the route's middlewares, and the handler. */
export function buildPipeline(
  { routes, middlewares, env, onRequest, onResponse, shed }: PipelineOptions,
  shedder: LoadShedder,
): Pipeline {
  const table = new Router(routes);
  const dispatch: Step = (req, env) => {
    env.handler ??= table.dispatch(req);
  };
  const given = middlewares.includes(router) ? middlewares : [...middlewares, router];
  const steps: Step[] = given.map((step) => (step === router ? dispatch : step));
  if (onRequest !== undefined) steps.unshift((req, _env, self) => onRequest(req, self));
  if (shed !== undefined) steps.unshift(shedder.step(shed, (req) => table.find(req)));
  if (table.hasMiddlewares) steps.push(runRouteMiddlewares);
  return { steps: [...steps, runHandler], env, onResponse };
}
