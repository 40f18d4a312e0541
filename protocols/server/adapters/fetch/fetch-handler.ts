import { z } from 'zod';
import { OptionsError, type Self } from '../../../../runtime/index.js';
import { isThenable, parseOptions } from '../../../../runtime/internal.js';
import { replying } from '../../handlers/replying.js';
import type { Handler, HttpRequest } from '../../request/types.js';
import { NO_BODY_WANTED } from '../../stream/server-stream.js';
import { LazyAbort } from './lazy-abort.js';
import { installLightResponse } from './light-response.js';
import { requestOf } from './request.js';
import { isResponse, send } from './send.js';

/** The second argument of a Fetch-style application. In Hono it is `c.env`. */
export interface FetchContext {
  readonly req: HttpRequest;
  readonly self: Self;
}

/** The options of `fetchHandler`. */
export interface FetchHandlerOptions {
  /** Replaces the global `Response`, for the whole program, with a faster class that behaves alike. Default: false. */
  lightweight?: boolean;
}

const schema = z.lazy(() => z.strictObject({ lightweight: z.boolean().default(false) }));

/**
 * Makes a handler from an application that takes a `Request` and returns a `Response`. The request's `signal` aborts
 * only if the client is lost before the response has ended.
 * @example httpServer({ port: 8080, routes: [route('/*', fetchHandler(app.fetch))] })
 */
export function fetchHandler(
  fetch: (request: Request, context: FetchContext) => Response | Promise<Response>,
  options: FetchHandlerOptions = {},
): Handler {
  if (typeof fetch !== 'function') throw new OptionsError('fetchHandler takes a function, such as app.fetch');
  if (parseOptions('fetchHandler', schema, options).lightweight) installLightResponse();
  return replying(async (req, self) => {
    const lost = new LazyAbort();
    const request = requestOf(req, self, lost);
    const abortIfLost = self.own((reason) => {
      if (reason.kind !== 'normal' && reason.kind !== 'error' && reason !== NO_BODY_WANTED) lost.abort();
    });
    try {
      const { mark } = req.pending;
      const result = fetch(request, { req, self });
      const response = (isThenable(result) ? await result : result) as Response;
      const isDelegated = req.pending.hasSince(mark);
      if (isResponse(response) && !isDelegated) {
        const sending = send(response, req, self);
        if (sending !== undefined) await sending;
      } else if (!req.replied && !isDelegated) {
        throw new OptionsError('The function given to fetchHandler must return a Response');
      }
      self.disown(abortIfLost);
    } catch (error) {
      // If the application fails with the abort's own reason, it has only noticed that the client left. That is no
      // crash.
      if (!lost.aborted || ![error, (error as Error | null)?.cause].includes(lost.signal.reason)) throw error;
    }
  });
}
