import type { Self } from '../../../runtime/process/types.js';
import type { Request } from '../request/request.js';
import type { AnyParams, Handler, HttpRequest } from '../request/types.js';

/** Makes a handler that counts as a reply from the moment that it is called, even by code that does not await it. */
export function replying<Params = AnyParams, M = unknown>(
  serve: (req: HttpRequest<Params>, self: Self<M>) => Promise<void>,
): Handler<Params, M> {
  return (req, self) => (req as unknown as Request).pending.add(() => serve(req, self));
}
