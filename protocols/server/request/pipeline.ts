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
  readonly env: object | undefined;
  readonly onResponse: ResponseHook | undefined;
}

/** Stays synchronous for as long as the steps do, so that a synchronous handler costs no promise. */
export function runSteps(steps: readonly Step[], req: ServerRequest, env: Environment, self: Self, first = 0): unknown {
  for (let index = first; index < steps.length && !req.isAnswered() && self.pid.alive; index++) {
    const result = (steps[index] as Step)(req, env, self);
    if (result === 'halt') return result;
    if (!isThenable(result)) continue;
    return result.then((outcome) => (outcome === 'halt' ? outcome : runSteps(steps, req, env, self, index + 1)));
  }
  return undefined;
}
