import { ExitError, type Self } from '../../../../runtime/index.js';
import type { RequestBody } from '../../request/body/request-body.js';
import type { ServerRequest } from '../../request/request.js';
import { HttpError, RequestError } from '../../stream/errors.js';
import type { LazyAbort } from './lazy-abort.js';
import { requestClass } from './request-classes.js';

const PLAIN_HOST = /^[\w.-]+$/;
const PLAIN_TARGET = /^\/[\w.~/?=&,:;+-]*$/;

/** Makes the `Request` for an application. Throws an `HttpError` for a request that the Fetch API cannot express. */
export function requestOf(req: ServerRequest, self: Self, abort: LazyAbort): Request {
  const { method, headers } = req;
  if (method !== 'GET' && /^(?:CONNECT|TRACE|TRACK)$/i.test(method))
    throw new HttpError(501, `The Fetch API has no method ${method}`);
  const url = urlOf(req);
  const hasBody = req.hasBody && !/^(?:GET|HEAD)$/i.test(method);
  const body = hasBody ? piecesOf(req.body, self) : undefined;
  try {
    return new (requestClass())({ url, method, headers, body, abort });
  } catch (error) {
    throw URL.canParse(url) ? error : new HttpError(400, 'The host is malformed');
  }
}

/** Most URLs have nothing to escape, and the URL parser drops a default port. */
function urlOf(req: ServerRequest): string {
  const { host, path, qs } = req;
  const target = qs === '' ? path : `${path}?${qs}`;
  const isPlain = PLAIN_HOST.test(host) && PLAIN_TARGET.test(target) && !path.includes('?');
  return isPlain ? `${req.scheme}://${host}:${req.port}${target}` : req.uri();
}

/** Yields the body. An application may answer first and read the body later, after the request's process has ended. */
async function* piecesOf(body: RequestBody, self: Self): AsyncGenerator<Buffer> {
  try {
    if (self.pid.alive) {
      for await (const data of body) {
        yield data;
        if (!self.pid.alive) break;
      }
    }
  } catch (error) {
    if (!(error instanceof ExitError && error.reason.kind === 'normal')) throw error;
  }
  if (self.pid.alive) return;
  if (body.trailers === undefined) throw new RequestError('BAD_READ', 'The request ended before its body had arrived');
  yield body.takeUnread();
}
