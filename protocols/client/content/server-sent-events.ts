import { z } from 'zod';
import { limit, parseOptions } from '../../../runtime/internal.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';
import { EventDecoder, type ReceivedEvent } from '../../wire/sse/decode.js';
import { ClientError } from '../errors.js';
import type { ContentHandler } from './handler.js';

export const eventSizeSchema = limit().default(1024 * 1024);

const schema = z.strictObject({ maxEventSize: eventSizeSchema });

/** As in WHATWG Fetch, the last of several media types counts. An event stream is UTF-8, so no parameter matters. */
export function isEventStream({ 'content-type': header = '' }: IncomingHeaders): boolean {
  const types = header
    .replace(/"(?:[^"\\]|\\.)*"?/g, '')
    .split(',')
    .map((member) => /^\s*([\w.+-]+\/[\w.+-]+)(?:[\s;]|$)/.exec(member)?.[1]);
  return types.findLast((type) => type !== undefined)?.toLowerCase() === 'text/event-stream';
}

export async function* decodeEvents(body: AsyncIterable<Buffer>, decoder: EventDecoder): AsyncGenerator<ReceivedEvent> {
  for await (const data of body) {
    yield* decoder.read(data);
    if (decoder.isOverLimit)
      throw new ClientError('TOO_LARGE', 'An event is too large (maxEventSize)', { processed: 'yes' });
  }
}

/** Makes a content handler that turns a `text/event-stream` into one `content` message for each event. */
export function serverSentEvents(options: { maxEventSize?: number } = {}): ContentHandler {
  const settings = parseOptions('serverSentEvents', schema, options);
  return {
    open: ({ headers }) =>
      isEventStream(headers) ? (body) => decodeEvents(body, new EventDecoder(settings.maxEventSize)) : undefined,
  };
}

/** Whether a retry may help. Behind a gateway, a server's restart shows up as a 502, 503 or 504. */
export function isTransient(error: unknown): boolean {
  if (!(error instanceof ClientError)) return false;
  return (
    error.kind === 'connection' ||
    error.kind === 'timeout' ||
    error.code === 'RESET' ||
    [502, 503, 504].includes(error.status ?? 0)
  );
}
