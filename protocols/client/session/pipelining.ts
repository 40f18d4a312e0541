// Which HTTP/1.1 requests may be in flight together on one connection (RFC 9112 §9.3.2).

import { type Payload, sizeOf } from '../../wire/http/fields.js';
import { isPersistent } from '../../wire/http1/framing.js';
import type { ClientRequestStream } from '../stream/stream.js';

/** A larger body could wait unread behind a slow response until `sendTimeout` closed the connection. */
const MAX_BODY_SIZE = 64 * 1024;

/**
 * Whether a request may be sent before the earlier ones are answered. It must be safe to send again, because any of
 * them can end the connection. A request that is being sent again goes alone, so that it cannot be lost that way twice.
 */
export function mayFollow(stream: ClientRequestStream): boolean {
  const { kind, headers, body } = stream.request;
  return (
    kind === 'http' &&
    stream.isIdempotent &&
    stream.outgoing === undefined &&
    !stream.mustGoAlone &&
    headers.expect === undefined &&
    isPersistent('HTTP/1.1', headers.connection?.toString()) &&
    sizeOf(body as Payload) <= MAX_BODY_SIZE
  );
}

/**
 * Whether another request may be sent behind this one. Some servers send a body after the response to HEAD, which would
 * be read as the next response. An event stream does not end, and a cancelled request will close the connection.
 */
export function mayBeFollowed(stream: ClientRequestStream): boolean {
  const isEventStream = String(stream.request.headers.accept).includes('text/event-stream');
  return mayFollow(stream) && stream.method !== 'HEAD' && !isEventStream && !stream.isClosed;
}
