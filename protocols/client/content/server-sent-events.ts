import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { duration, limit, parseOptions } from '../../../runtime/internal.js';
import { parseField } from '../../wire/headers/parsed.js';
import { type IncomingHeaders, normalizeHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';
import { EventDecoder, type ReceivedEvent } from '../../wire/sse/decode.js';
import { ClientError } from '../errors.js';
import { signalSchema } from '../stream/request.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { EventOptions, RequestOptions } from '../types.js';
import type { ContentHandler } from './handler.js';

const maxEventSize = limit().default(1024 * 1024);

const handlerSchema = z.strictObject({ maxEventSize });
const sourceSchema = z.strictObject({
  headers: z.custom<OutgoingHeaders>().default({}),
  signal: signalSchema,
  lastEventId: z.string().default(''),
  retryDelay: duration.default(1000),
  retry: limit(0).default(5),
  maxEventSize,
});

/** The reconnection delay that a server asks for is clamped to this range. */
const SHORTEST_DELAY = 100;
const LONGEST_DELAY = 300_000;

function isEventStream(headers: IncomingHeaders): boolean {
  return parseField('content-type', headers['content-type'])?.type === 'text/event-stream';
}

async function* decode(body: AsyncIterable<Buffer>, decoder: EventDecoder): AsyncGenerator<ReceivedEvent> {
  for await (const data of body) {
    yield* decoder.read(data);
    if (decoder.isOverLimit)
      throw new ClientError('TOO_LARGE', 'An event is too large (maxEventSize)', { processed: 'yes' });
  }
}

/** Makes a content handler that turns a `text/event-stream` into one `content` message for each event. */
export function serverSentEvents(options: { maxEventSize?: number } = {}): ContentHandler {
  const settings = parseOptions('serverSentEvents', handlerSchema, options);
  return {
    open: ({ headers }) =>
      isEventStream(headers) ? (body) => decode(body, new EventDecoder(settings.maxEventSize)) : undefined,
  };
}

/** Reads an event stream, and reconnects when it ends. `get` makes the request for one attempt. */
export function eventSource(
  get: (options: RequestOptions) => ClientRequestStream,
  options: EventOptions = {},
): AsyncIterable<ReceivedEvent> {
  return resume(get, parseOptions('events', sourceSchema, options));
}

async function* resume(get: (options: RequestOptions) => ClientRequestStream, settings: z.output<typeof sourceSchema>) {
  const { signal, retry } = settings;
  const headers = { accept: 'text/event-stream', 'cache-control': 'no-cache', ...normalizeHeaders(settings.headers) };
  let { lastEventId, retryDelay } = settings;
  let isShutDown = false;
  for (let failures = 0; ; ) {
    const decoder = new EventDecoder(settings.maxEventSize, lastEventId);
    const id = Buffer.from(lastEventId).toString('latin1') || undefined;
    const stream = get({ headers: { ...headers, 'last-event-id': id }, signal });
    stream.onShutdown = () => {
      isShutDown = true;
      stream.fail({ code: 'CLOSED', message: 'Its connection is shutting down' });
    };
    try {
      const { status, headers, body } = await stream.response();
      if (status === 204) return;
      if (status !== 200 || !isEventStream(headers)) {
        throw stream.errorFor({
          code: 'BAD_RESPONSE',
          message: `The answer is a ${status}, and no event stream`,
          status,
        });
      }
      failures = 0;
      yield* decode(body, decoder);
    } catch (error) {
      if (isShutDown) return;
      if (!isTransient(error) || ++failures > retry) throw error;
    } finally {
      stream.cancel();
    }
    lastEventId = decoder.lastId;
    if (decoder.retry !== undefined) retryDelay = Math.min(Math.max(decoder.retry, SHORTEST_DELAY), LONGEST_DELAY);
    // If the signal aborts the sleep, the next attempt reports the abort.
    await sleep(retryDelay, undefined, { signal }).catch(() => {});
  }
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
