import { ignore } from '../../../runtime/internal.js';
import { bufferOrStream, readAhead } from '../../common/web-body.js';
import { isPayload, type OutgoingHeaders } from '../../wire/http/fields.js';
import { decompress } from '../content/decompress.js';
import { headersAfterRedirect, isRedirect, locationOf, MAX_REDIRECTS, without } from '../content/redirects.js';
import type { ClientSettings } from '../options.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { RequestOptions } from '../types.js';
import { headersOf, policyAfterRedirect, refererFor } from './fetch-headers.js';
import { responseOf } from './fetch-response.js';

const DECOMPRESS = [decompress()];
const NO_CONTENT = without('content-encoding', 'content-language', 'content-location', 'content-type');

/** Taken now, because a program may replace the global with a pool's `fetch`. */
const nodesFetch = globalThis.fetch;

/** One request of a series of redirects. */
interface Hop {
  readonly url: URL;
  readonly method: string;
  readonly headers: OutgoingHeaders;
  readonly body: RequestOptions['body'];
}

/** The standard `fetch`, as it behaves outside a browser. It rejects with its signal's reason or a `TypeError`. */
export async function fetchThrough(
  pool: { request(method: string, url: URL, options: RequestOptions): ClientRequestStream },
  settings: ClientSettings,
  input: string | URL | Request,
  init: RequestInit | undefined,
): Promise<Response> {
  const request = new Request(input, init);
  // These URLs are read from memory, so there is nothing for a pool to do.
  if (/^(?:data|blob):/.test(request.url)) return nodesFetch(request);
  const contentHandlers = settings.contentHandlers.length > 0 ? settings.contentHandlers : DECOMPRESS;
  // `source` keeps `request` and `input` reachable, because a `Request` stops following its signal once collected.
  const failure = (cause: unknown) =>
    request.signal.aborted
      ? request.signal.reason
      : new TypeError(`fetch failed: ${(cause as Error)?.message ?? cause}`, { cause });
  const source = { request, input, failure };
  const whole = request.body === null ? undefined : withWholeBody(request);
  const reader = (whole ?? request).body?.getReader();
  try {
    request.signal.throwIfAborted();
    // A `Request` may hold a file of any size, and does not tell which. Past the limit it is sent as a stream.
    const most = init?.body == null ? settings.maxBufferedBodySize : Infinity;
    const body = reader && (await (whole === undefined ? bufferOrStream(reader) : readAhead(reader, most)));
    const first = new URL(request.url);
    if (!/^https?:$/.test(first.protocol)) throw new Error('Only http:, https:, data: and blob: can be fetched');
    let hop: Hop = { url: first, method: request.method, headers: headersOf(request), body };
    let referer: string | undefined = request.referrer;
    let policy: string = request.referrerPolicy;
    let isCrossOrigin = false;
    for (let redirects = 0; ; redirects++) {
      const { url, method, body } = hop;
      referer = refererFor(referer, policy, url);
      const headers = { referer, ...hop.headers };
      const stream = pool.request(method, url, { headers, body, contentHandlers, signal: request.signal });
      const response = await stream.response();
      const isFollowed = request.redirect === 'error' || response.headers.location !== undefined;
      if (!isRedirect(response.status) || request.redirect === 'manual' || !isFollowed)
        return await responseOf(stream, response, { url, wasRedirected: redirects > 0, isCrossOrigin }, source);
      response.cancel();
      if (request.redirect === 'error') throw new Error("It was redirected, and the option redirect is 'error'");
      if (redirects === MAX_REDIRECTS) throw new Error(`It was redirected over ${MAX_REDIRECTS} times`);
      const location = locationOf(response.headers, url);
      if (location === undefined)
        throw new Error('Only http: and https: URLs without credentials can be redirected to');
      isCrossOrigin ||= location.origin !== first.origin;
      if (isCrossOrigin && request.mode === 'same-origin')
        throw new Error("It was redirected to another origin, and the option mode is 'same-origin'");
      policy = policyAfterRedirect(policy, response.headers);
      hop = redirected(hop, response.status, location);
    }
  } catch (cause) {
    reader?.cancel().catch(ignore);
    throw failure(cause);
  }
}

/**
 * Moves the body to a new `Request`, unless it was given as a stream, which cannot be read ahead to its end. The standard
 * shows that difference in one place only: the mode `no-cors` refuses a stream, and leaves it unread.
 */
function withWholeBody(request: Request): Request | undefined {
  try {
    return new Request(request, { method: 'POST', mode: 'no-cors', cache: 'default', signal: null } as RequestInit);
  } catch {
    return undefined;
  }
}

/** WHATWG Fetch, "HTTP-redirect fetch". */
function redirected({ url: from, method, headers, body }: Hop, status: number, url: URL): Hop {
  const becomesGet = status === 303 ? method !== 'HEAD' && method !== 'GET' : status <= 302 && method === 'POST';
  if (!becomesGet && body !== undefined && !isPayload(body))
    throw new Error('A streamed body cannot follow a redirect');
  const kept = headersAfterRedirect(headers, from, url);
  if (!becomesGet) return { url, method, headers: kept, body };
  return { url, method: 'GET', headers: { ...kept, ...NO_CONTENT, 'content-length': undefined }, body: undefined };
}
