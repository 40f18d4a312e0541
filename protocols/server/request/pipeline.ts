import type { Self } from '../../../runtime/index.js';
import { isThenable } from '../../../runtime/internal.js';
import type { ResponseHook } from './hooks.js';
import type { Environment } from './middleware.js';
import type { ServerRequest } from './request.js';

/** A middleware, or one of the server's own steps, which may use the internals of `ServerRequest`. */
export type Step = (req: ServerRequest, env: Environment, self: Self) => unknown;

/** What a server does with each request. */
export interface Pipeline {
  readonly steps: readonly Step[];
  /** Sets the headers that every response must have. It is called for a request that is refused before any step runs. */
  readonly annotate: ((req: ServerRequest) => void) | undefined;
  readonly env: object | undefined;
  readonly onResponse: ResponseHook | undefined;
}

/**
 * Gives the result of the last step, if that is reached. It stays synchronous for as long as the steps do, so that a
 * synchronous handler costs no promise.
 */
export function runSteps(steps: readonly Step[], req: ServerRequest, env: Environment, self: Self, first = 0): unknown {
  for (let index = first; index < steps.length && !req.isAnswered() && self.pid.alive; index++) {
    const result = (steps[index] as Step)(req, env, self);
    if (index === steps.length - 1 || result === 'halt') return result;
    if (isThenable(result))
      return result.then((outcome) => (outcome === 'halt' ? outcome : runRest(steps, req, env, self, index + 1)));
    if (req.wrapper !== undefined) return runRest(steps, req, env, self, index + 1);
  }
  return undefined;
}

function runRest(steps: readonly Step[], req: ServerRequest, env: Environment, self: Self, first: number): unknown {
  const { wrapper } = req;
  req.wrapper = undefined;
  const rest = () => runSteps(steps, req, env, self, first);
  return wrapper === undefined || req.isAnswered() ? rest() : wrapper(rest);
}

/** Has the steps after the running one run inside `wrapper`. If one step asks twice, the first is the outer. */
export function wrapRest(req: ServerRequest, wrapper: (rest: () => unknown) => unknown): void {
  const outer = req.wrapper;
  req.wrapper = outer === undefined ? wrapper : (rest) => outer(() => wrapper(rest));
}
