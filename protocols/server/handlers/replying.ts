import { OptionsError, type Self } from '../../../runtime/index.js';
import { ServerRequest } from '../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../request/types.js';
/** A request as the built-in handlers see it: with its typed parameters, and with its inside. */
export type ServedRequest<Params = AnyParams> = HttpRequest<Params> & ServerRequest;

/**
 * Makes a built-in handler. It counts as a reply from the moment that it is called, even by code that does not await
 * it. This is the one place where a request that has been through a user's code is taken back.
 */
export function replying<Params = AnyParams, M = unknown>(
  serve: (req: ServedRequest<Params>, self: Self<M>) => Promise<void>,
): Handler<Params, M> {
  return (req, self) => {
    if (req instanceof ServerRequest) return req.pending.add(() => serve(req, self));
    throw new OptionsError('This handler takes the req that the server gave you, and not a copy of it');
  };
}
