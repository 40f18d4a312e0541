import { OptionsError, type Self } from '../../../runtime/index.js';
import { ServerRequest } from '../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../request/types.js';

/** A request as the built-in handlers see it: with typed parameters, and with the internals of `ServerRequest`. */
export type ServedRequest<Params = AnyParams> = HttpRequest<Params> & ServerRequest;

/**
 * Makes a built-in handler. Calling the handler counts as a reply at once, even if the caller does not await it. This
 * is the only place where a `req` that comes from user code is narrowed back to a `ServerRequest`.
 */
export function replying<Params = AnyParams, M = unknown>(
  serve: (req: ServedRequest<Params>, self: Self<M>) => Promise<void>,
): Handler<Params, M> {
  return (req, self) => {
    if (req instanceof ServerRequest) return req.pending.add(() => serve(req, self));
    throw new OptionsError('This handler takes the req that the server gave you, and not a copy of it');
  };
}
