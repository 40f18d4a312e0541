import { z } from 'zod';
import type { Pid } from '../../../runtime/index.js';
import {
  asProcess,
  duration,
  isOrderly,
  limit,
  OneShotTimer,
  type Process,
  parseOptions,
  unwatch,
  watch,
} from '../../../runtime/internal.js';
import { decodableCodings, isRealCoding, labelsOf } from '../../common/codings/names.js';
import { normalizeHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';
import { EventDecoder, type ReceivedEvent } from '../../wire/sse/decode.js';
import { ClientError } from '../errors.js';
import { signalSchema } from '../stream/request.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { ClientResponse, EventOptions, RequestOptions } from '../types.js';
import { decodeResponse } from './decompress.js';
import { headersAfterRedirect, isRedirect, locationOf, MAX_REDIRECTS } from './redirects.js';
import { decodeEvents, eventSizeSchema, isEventStream, isTransient } from './server-sent-events.js';

const schema = z.strictObject({
  headers: z.custom<OutgoingHeaders>().default({}),
  signal: signalSchema,
  lastEventId: z.string().default(''),
  retryDelay: duration.default(1000),
  retry: limit(0).default(5),
  maxEventSize: eventSizeSchema,
});

/** The reconnection delay that a server asks for is clamped to this range. */
const SHORTEST_DELAY = 100;
const LONGEST_DELAY = 300_000;

/** The connection or the pool that an event stream is read through. */
export interface EventClient {
  /** Makes one request, to the target that the user gave or to where a redirect leads. */
  get(url: URL | undefined, options: RequestOptions): ClientRequestStream;
  pid(): Pid | undefined;
  readonly reachesAnyOrigin: boolean;
}

interface Hop {
  readonly url: URL | undefined;
  readonly headers: OutgoingHeaders;
}

/** Reads an event stream, and reconnects when it ends. */
export function eventSource(client: EventClient, options: EventOptions = {}): AsyncIterable<ReceivedEvent> {
  return new EventSource(client, parseOptions('events', schema, options)).events();
}

class EventSource {
  readonly #client: EventClient;
  readonly #settings: z.output<typeof schema>;
  /** Where each attempt begins. Only permanent redirects move it. */
  #start: Hop;
  #stream: ClientRequestStream | undefined = undefined;
  /** The client's process at the time of the latest request that found it running. */
  #process: Process | undefined = undefined;
  #requests = 0;
  #wasToldOfShutdown = false;

  constructor(client: EventClient, settings: z.output<typeof schema>) {
    this.#client = client;
    this.#settings = settings;
    const headers = { accept: 'text/event-stream', 'cache-control': 'no-cache', ...normalizeHeaders(settings.headers) };
    this.#start = { url: undefined, headers };
  }

  async *events(): AsyncGenerator<ReceivedEvent> {
    let { lastEventId, retryDelay } = this.#settings;
    for (let failures = 0; !this.#isShutDown; ) {
      const decoder = new EventDecoder(this.#settings.maxEventSize, lastEventId);
      try {
        const response = await this.#connect(Buffer.from(lastEventId).toString('latin1') || undefined);
        if (response.status === 204) return;
        const body = bodyOf(response, this.#stream as ClientRequestStream);
        failures = 0;
        yield* decodeEvents(body, decoder);
      } catch (error) {
        if (this.#wasToldOfShutdown || this.#isRefusalToReconnect(error)) return;
        if (!isTransient(error) || ++failures > this.#settings.retry) throw error;
      } finally {
        this.#stream?.cancel();
      }
      lastEventId = decoder.lastId;
      if (decoder.retry !== undefined) retryDelay = Math.min(Math.max(decoder.retry, SHORTEST_DELAY), LONGEST_DELAY);
      await this.#pause(retryDelay);
    }
  }

  /** A connection that has crashed or given up on connecting has not been shut down, and may be restarted. */
  get #isShutDown(): boolean {
    const reason = this.#process?.reason;
    if (this.#wasToldOfShutdown || reason === undefined) return this.#wasToldOfShutdown;
    return isOrderly(reason) && !('detail' in reason && reason.detail === 'connect_failed');
  }

  /** A client that is still finishing other requests has not ended yet, but it takes no new ones. */
  #isRefusalToReconnect(error: unknown): boolean {
    const isRefused = error instanceof ClientError && error.code === 'CLOSED' && error.processed === 'no';
    return isRefused && this.#requests > 1 && (this.#process?.alive === true || this.#isShutDown);
  }

  /** Makes one attempt, and returns the first response that is not a redirect. */
  async #connect(lastEventId: string | undefined): Promise<ClientResponse> {
    let hop = this.#start;
    for (let redirects = 0; ; redirects++) {
      const stream = this.#request(hop, lastEventId);
      const response = await stream.response();
      const { status } = response;
      if (!isRedirect(status)) return response;
      stream.cancel();
      const from = new URL(stream.destination.origin.url + stream.path);
      const url = locationOf(response.headers, from);
      const refusal = (message: string) => stream.errorFor({ code: 'BAD_RESPONSE', message, status });
      if (url === undefined) throw refusal(`The answer is a ${status} with no location that can be followed`);
      if (redirects === MAX_REDIRECTS) throw refusal(`It was redirected over ${MAX_REDIRECTS} times`);
      if (url.origin !== from.origin && !this.#client.reachesAnyOrigin)
        throw refusal(`It was redirected to ${url.origin}; to follow it to another origin, use a pool`);
      const isPermanent = hop === this.#start && (status === 301 || status === 308);
      hop = { url, headers: headersAfterRedirect(hop.headers, from, url) };
      if (isPermanent) this.#start = hop;
    }
  }

  #request({ url, headers }: Hop, lastEventId: string | undefined): ClientRequestStream {
    const { signal } = this.#settings;
    const stream = this.#client.get(url, { headers: { ...headers, 'last-event-id': lastEventId }, signal });
    const pid = this.#client.pid();
    if (pid !== undefined) this.#process = asProcess(pid);
    this.#requests++;
    this.#stream = stream;
    stream.onShutdown = () => {
      this.#wasToldOfShutdown = true;
      stream.fail({ code: 'CLOSED', message: 'Its connection is shutting down' });
    };
    return stream;
  }

  /** Waits between attempts. A shutdown ends the wait, and so does an abort, which the next attempt then reports. */
  async #pause(delay: number): Promise<void> {
    const { signal } = this.#settings;
    const process = this.#process;
    if (signal?.aborted || this.#isShutDown) return;
    await new Promise<void>((resolve) => {
      const end = () => {
        timer.cancel();
        signal?.removeEventListener('abort', end);
        if (process !== undefined) unwatch(process, watcher);
        resolve();
      };
      const timer = new OneShotTimer(delay, end);
      const watcher = { down: () => this.#isShutDown && end() };
      signal?.addEventListener('abort', end);
      if (process !== undefined) watch(process, watcher);
    });
  }
}

/** The bytes of the event stream. They are decoded here if the server compressed them without being asked. */
function bodyOf({ status, headers, body }: ClientResponse, stream: ClientRequestStream): AsyncIterable<Buffer> {
  if (status !== 200 || !isEventStream(headers))
    throw stream.errorFor({ code: 'BAD_RESPONSE', message: `The answer is a ${status}, and no event stream`, status });
  const coding = headers['content-encoding'];
  const codings = decodableCodings(coding);
  if (codings.length > 0) return decodeResponse(body, codings);
  if (!labelsOf(coding).some(isRealCoding)) return body;
  throw stream.errorFor({ code: 'BAD_CONTENT', message: `The coding ${JSON.stringify(coding)} cannot be decoded` });
}
