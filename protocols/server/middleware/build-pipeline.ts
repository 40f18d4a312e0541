import { OptionsError } from '../../../runtime/index.js';
import type { ResponseHook } from '../request/hooks.js';
import { type Middleware, router } from '../request/middleware.js';
import type { Pipeline, Step } from '../request/pipeline.js';
import { runSteps } from '../request/pipeline.js';
import type { ServerRequest } from '../request/request.js';
import type { Handler } from '../request/types.js';
import type { Route } from '../routing/route.js';
import { Router } from '../routing/router.js';
import { cors, corsPolicies } from './cors.js';
import { CorsTable } from './cors-table.js';
import type { LoadShedder, ShedSettings } from './load-shedder.js';
import { idAssigners, requestId } from './request-id.js';

export interface PipelineOptions {
  readonly routes: readonly Route[];
  readonly middlewares: readonly Middleware[];
  readonly env?: object | undefined;
  readonly onRequest?: Handler | undefined;
  readonly onResponse?: ResponseHook | undefined;
  readonly shed?: ShedSettings | undefined;
}

const runHandler: Step = (req, { handler }, self) => handler?.(req, self);

/** The steps of each route with middlewares. They end with the handler, so that a middleware can wrap it. */
const routeSteps = new WeakMap<readonly Middleware[], readonly Step[]>();

const runRoute: Step = (req, env, self) => {
  const middlewares = req.routeMiddlewares;
  if (middlewares.length === 0) return runHandler(req, env, self);
  if (!routeSteps.has(middlewares)) routeSteps.set(middlewares, [...withoutCors(middlewares), runHandler]);
  return runSteps(routeSteps.get(middlewares) as readonly Step[], req, env, self);
};

/** These make a middleware, and their types let them pass for one. */
function refuseUncalled(middlewares: readonly unknown[]): void {
  const factory = [cors, requestId].find((each) => middlewares.includes(each));
  if (factory !== undefined) throw new OptionsError(`middlewares: call ${factory.name}(…), and list what it returns`);
}

function withoutCors(middlewares: readonly Middleware[]): Middleware[] {
  return middlewares.filter((middleware) => !corsPolicies.has(middleware));
}

/**
 * Orders the steps: `requestId` and `cors` wherever they were listed, shedding, `onRequest`, the other middlewares
 * (including the router), the route's middlewares, and the handler.
 */
export function buildPipeline(
  { routes, middlewares, env, onRequest, onResponse, shed }: PipelineOptions,
  shedder: LoadShedder,
): Pipeline {
  refuseUncalled([middlewares, routes.map((route) => route.middlewares)].flat(2));
  const table = new Router(routes);
  const corsTable = new CorsTable(middlewares, routes, table);
  const dispatch: Step = (req, env) => {
    env.handler ??= table.dispatch(req);
  };
  const idSteps = middlewares.filter((middleware) => idAssigners.has(middleware));
  const others = withoutCors(middlewares).filter((middleware) => !idSteps.includes(middleware));
  const steps: Step[] = [...idSteps];
  if (!corsTable.isEmpty) steps.push((req) => corsTable.policyFor(req)?.apply(req));
  const annotate = (req: ServerRequest) => {
    for (const step of idSteps) idAssigners.get(step)?.(req);
    corsTable.policyFor(req)?.annotate(req);
  };
  const hasAnnotations = steps.length > 0;
  if (shed !== undefined) steps.push(shedder.step(shed, (req) => table.find(req)?.handler));
  if (onRequest !== undefined) steps.push((req, _env, self) => onRequest(req, self));
  for (const step of others.includes(router) ? others : [...others, router])
    steps.push(step === router ? dispatch : step);
  steps.push(table.hasMiddlewares ? runRoute : runHandler);
  return { steps, annotate: hasAnnotations ? annotate : undefined, env, onResponse };
}
