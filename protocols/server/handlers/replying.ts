import type { Self } from '../../../runtime/index.js';
import { asServerRequest, type ServerRequest } from '../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../request/types.js';

/** A request as the built-in handlers see it: with typed parameters, and with the internals of `ServerRequest`. */
export type ServedRequest<Params = AnyParams> = HttpRequest<Params> & ServerRequest;

/** Makes a built-in handler. Calling the handler counts as a reply at once, even if the caller does not await it. */
export function replying<Params = AnyParams, M = unknown>(
  serve: (req: ServedRequest<Params>, self: Self<M>) => Promise<void>,
): Handler<Params, M> {
  return (given, self) => {
    const req = asServerRequest(given);
    return req.pending.add(() => serve(req, self));
  };
}
