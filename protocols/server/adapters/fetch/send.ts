import timers from 'node:timers';
import type { Self } from '../../../../runtime/index.js';
import { ignore, OneShotTimer } from '../../../../runtime/internal.js';
import { isByteStream, readAhead } from '../../../common/web-body.js';
import { isPayload } from '../../../wire/http/fields.js';
import type { HttpRequest } from '../../request/types.js';
import { withTrueCoding } from './fetched-response.js';
import { fieldsOf, isLight, takeWholeContent } from './light-response.js';

/** A body is streamed if it has more than this many bytes ready, in more than one chunk. */
const MAX_BUFFERED = 64 * 1024;

/** A `Response` of any implementation will do, such as one from the `undici` package. */
export function isResponse(value: Response | undefined): value is Response {
  return isLight(value) || typeof value?.headers?.getSetCookie === 'function';
}

/** Sends a response. There is nothing to wait for if its body is at hand. */
export function send(response: Response, req: HttpRequest, self: Self): Promise<void> | undefined {
  const whole = takeWholeContent(response);
  if (whole === undefined) return readAndSend(response, req, self);
  req.reply(response.status, whole.headers, whole.body);
  return undefined;
}

async function readAndSend(response: Response, req: HttpRequest, self: Self): Promise<void> {
  const { status } = response;
  const given = fieldsOf(response.headers);
  const isCoded = given['content-encoding'] !== undefined;
  const mayBeFetched = isCoded && isByteStream(response.body);
  const reader = response.body?.getReader();
  const cancel = self.own(() => reader?.cancel().catch(ignore));
  const ready = reader === undefined ? '' : await readAhead(reader, MAX_BUFFERED, twoTurns());
  if (!isPayload(ready) && willReconnect(req, response))
    req.whenDraining((after) => self.own(new OneShotTimer(after, cancel)));
  const content = { headers: given, body: ready };
  const { headers, body } = isCoded ? await withTrueCoding(response, content, mayBeFetched) : content;
  if (isPayload(body)) return req.reply(status, headers, body);
  req.streamReply(status, headers);
  for await (const data of body) await req.streamBody(data);
}

/** Taken now, because a fake timer that never ran would hold up every later response. */
const { setImmediate } = timers;
let nextDeadline: Promise<void> | undefined;

/**
 * How long a body may take and still be sent with its length. A `Blob` in memory takes one turn of the event loop. The
 * responses of one turn share the timer.
 */
function twoTurns(): Promise<void> {
  nextDeadline ??= new Promise((resolve) =>
    setImmediate(() => {
      nextDeadline = undefined;
      setImmediate(resolve);
    }),
  );
  return nextDeadline;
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
