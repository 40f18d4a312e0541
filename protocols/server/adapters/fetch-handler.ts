import { ExitError, OptionsError, type Self } from '../../../runtime/index.js';
import { ignore, OneShotTimer } from '../../../runtime/internal.js';
import { bufferOrStream, isByteStream, webStreamOf } from '../../common/web-body.js';
import { isPayload, type OutgoingHeaders } from '../../wire/http/fields.js';
import { replying } from '../handlers/replying.js';
import type { RequestBody } from '../request/body/request-body.js';
import type { ServerRequest } from '../request/request.js';
import type { Handler, HttpRequest } from '../request/types.js';
import { HttpError, RequestError } from '../stream/errors.js';
import { NO_BODY_WANTED } from '../stream/server-stream.js';
import { withTrueCoding } from './fetched-response.js';

/** The second argument of a Fetch-style application. In Hono it is `c.env`. */
export interface FetchContext {
  readonly req: HttpRequest;
  readonly self: Self;
}

/**
 * Makes a handler from an application that takes a `Request` and returns a `Response`. The request's `signal` aborts
 * only if the client is lost before the response has ended.
 * @example httpServer({ port: 8080, routes: [route('/*', fetchHandler(app.fetch))] })
 */
export function fetchHandler(
  fetch: (request: Request, context: FetchContext) => Response | Promise<Response>,
): Handler {
  if (typeof fetch !== 'function') throw new OptionsError('fetchHandler takes a function, such as app.fetch');
  return replying(async (req, self) => {
    const lost = new AbortController();
    const request = requestOf(req, self, lost.signal);
    // A `Request` follows its signal only until it is garbage-collected. This clean-up keeps `request` alive.
    const abortIfLost = self.own((reason) => {
      const isLost = reason.kind !== 'normal' && reason.kind !== 'error' && reason !== NO_BODY_WANTED;
      if (isLost && !request.signal.aborted) lost.abort();
    });
    try {
      const { mark } = req.pending;
      const response = await fetch(request, { req, self });
      const isDelegated = req.pending.hasSince(mark);
      if (typeof response?.headers?.getSetCookie === 'function' && !isDelegated) await send(response, req, self);
      else if (!req.replied && !isDelegated)
        throw new OptionsError('The function given to fetchHandler must return a Response');
      self.disown(abortIfLost);
    } catch (error) {
      // If the application fails with the abort's own reason, it has only noticed that the client left. That is no
      // crash.
      if (!lost.signal.aborted || ![error, (error as Error | null)?.cause].includes(lost.signal.reason)) throw error;
    }
  });
}

function requestOf(req: ServerRequest, self: Self, signal: AbortSignal): Request {
  const { method } = req;
  if (/^(?:CONNECT|TRACE|TRACK)$/i.test(method)) throw new HttpError(501, `The Fetch API has no method ${method}`);
  const url = req.uri();
  if (!URL.canParse(url)) throw new HttpError(400, 'The host is malformed');
  const headers = Object.entries(req.headers) as [string, string][];
  const body = req.hasBody && !/^(?:GET|HEAD)$/i.test(method) ? webStreamOf(piecesOf(req.body, self)) : null;
  return new Request(url, { method, headers, body, signal, duplex: 'half' });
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

async function send(response: Response, req: HttpRequest, self: Self): Promise<void> {
  const { status } = response;
  const cookies = response.headers.getSetCookie();
  const given: OutgoingHeaders = { ...Object.fromEntries(response.headers), 'set-cookie': cookies[0] && cookies };
  const isCoded = given['content-encoding'] !== undefined;
  const mayBeFetched = isCoded && isByteStream(response.body);
  const reader = response.body?.getReader();
  const cancel = self.own(() => reader?.cancel().catch(ignore));
  const ready = reader === undefined ? '' : await bufferOrStream(reader);
  if (!isPayload(ready) && willReconnect(req, response))
    req.whenDraining((after) => self.own(new OneShotTimer(after, cancel)));
  const content = { headers: given, body: ready };
  const { headers, body } = isCoded ? await withTrueCoding(response, content, mayBeFetched) : content;
  if (isPayload(body)) return req.reply(status, headers, body);
  req.streamReply(status, headers);
  for await (const data of body) await req.streamBody(data);
}

/**
 * Whether the client reconnects when the response ends, as an `EventSource` does. Any other client would mistake a
 * response that ended early for a complete one.
 */
function willReconnect({ method, headers }: HttpRequest, response: Response): boolean {
  const isSubscription = /\btext\/event-stream\b/i.test(headers.accept ?? '') || 'last-event-id' in headers;
  const isEventStream = /^text\/event-stream\b/i.test(response.headers.get('content-type') ?? '');
  return method === 'GET' && isSubscription && isEventStream && response.status === 200;
}
