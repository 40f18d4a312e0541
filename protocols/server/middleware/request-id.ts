import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { callback, parseOptions, withMetadata } from '../../../runtime/internal.js';
import { isToken } from '../../wire/http/fields.js';
import type { Middleware } from '../request/middleware.js';
import { wrapRest } from '../request/pipeline.js';
import { asServerRequest, type ServerRequest } from '../request/request.js';
import type { HttpRequest } from '../request/types.js';

/** The options of `requestId`. */
export interface RequestIdOptions {
  /** The header of the request and of the response. Default: `x-request-id`. */
  header?: string;
  /** Whether a well-formed id that comes with a request is kept. Default: true. */
  trust?: boolean | ((req: HttpRequest) => boolean);
  /** Makes a new id. Default: a random UUID. */
  generate?(req: HttpRequest): string;
}

const schema = z.lazy(() =>
  z.strictObject({
    header: z.string().refine(isToken, 'expected the name of a header').toLowerCase().default('x-request-id'),
    trust: z.union([z.boolean(), callback<(req: HttpRequest) => boolean>()]).default(true),
    generate: callback<(req: HttpRequest) => string>().optional(),
  }),
);

/** It admits UUIDs, base64 and the trace ids of load balancers, and nothing that means something in a log or a page. */
const WELL_FORMED = /^[\w.:=+/@-]{1,128}$/;

/** For each middleware that `requestId` has made, the function that gives a request its id. */
export const idAssigners = new WeakMap<Middleware, (req: ServerRequest) => string>();

/**
 * Makes a middleware that gives each request an id, as `req.id`. The id is in the response, the access log, and the crash
 * reports of the request, of its tasks and of the actors that handle its calls. `logMetadata` gives it to your own logger.
 * @example httpServer({ port: 8080, routes, middlewares: [requestId()] })
 */
export function requestId(options: RequestIdOptions = {}): Middleware {
  const { header, trust, generate = () => crypto.randomUUID() } = parseOptions('requestId', schema, options);

  function idOf(req: ServerRequest): string {
    const given = req.headers[header];
    if (given !== undefined && WELL_FORMED.test(given) && (typeof trust === 'function' ? trust(req) === true : trust))
      return given;
    const id = generate(req);
    if (typeof id === 'string' && WELL_FORMED.test(id)) return id;
    throw new OptionsError('requestId: generate must return up to 128 letters, digits and . : = + / @ _ -');
  }

  function assign(req: ServerRequest): string {
    const id = req.id ?? idOf(req);
    req.stream.requestId = id;
    req.stream.addCommonHeaders({ [header]: id });
    return id;
  }

  const middleware: Middleware = (given) => {
    const req = asServerRequest(given);
    const metadata = { requestId: assign(req) };
    wrapRest(req, (rest) => withMetadata(metadata, rest));
  };
  idAssigners.set(middleware, assign);
  return middleware;
}
