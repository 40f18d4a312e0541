import { ignore } from '../../../runtime/internal.js';
import { bufferOrStream, webStreamOf } from '../../common/web-body.js';
import { isPayload, type OutgoingHeaders } from '../../wire/http/fields.js';
import { isBodiless, reasonPhrase } from '../../wire/http/status.js';
import { decodeHeaderText } from '../../wire/http/text.js';
import { decompress } from '../content/decompress.js';
import type { ContentHandler } from '../content/handler.js';
import type { ClientResponse, RequestOptions, Requests } from '../types.js';

const MAX_REDIRECTS = 20;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const DECOMPRESS = [decompress()];

/** A header with no values is not sent, even if the pool has a default for it. */
const without = (...names: string[]): OutgoingHeaders => Object.fromEntries(names.map((name) => [name, []]));
const NO_CREDENTIALS = without('authorization', 'cookie', 'proxy-authorization');
const NO_CONTENT = without('content-encoding', 'content-language', 'content-location', 'content-type');

/** One request of a series of redirects. */
interface Hop {
  readonly url: URL;
  readonly method: string;
  readonly headers: OutgoingHeaders;
  readonly body: RequestOptions['body'];
}

/** The standard `fetch`, as it behaves outside a browser. It rejects with its signal's reason or a `TypeError`. */
export async function fetchThrough(
  pool: Requests<URL>,
  poolsHandlers: readonly ContentHandler[],
  input: string | URL | Request,
  init: RequestInit | undefined,
): Promise<Response> {
  const request = new Request(input, init);
  const contentHandlers = poolsHandlers.length > 0 ? poolsHandlers : DECOMPRESS;
  // `source` keeps `request` and `input` reachable, because a `Request` stops following its signal once collected.
  const failure = (cause: unknown) =>
    request.signal.aborted
      ? request.signal.reason
      : new TypeError(`fetch failed: ${(cause as Error).message}`, { cause });
  const source = { request, input, failure };
  const reader = isOneShot(input, init) ? request.body?.getReader() : undefined;
  try {
    if (request.integrity !== '') throw new Error('The option integrity is not supported');
    const body = reader ? await bufferOrStream(reader) : request.body && new Uint8Array(await request.arrayBuffer());
    const headers = { accept: '*/*', ...Object.fromEntries(request.headers) };
    let hop: Hop = { url: new URL(request.url), method: request.method, headers, body: body ?? undefined };
    for (let redirects = 0; ; redirects++) {
      const { url, method, ...content } = hop;
      if (!/^https?:$/.test(url.protocol)) throw new Error('Only http: and https: can be fetched');
      const response = await pool
        .request(method, url, { ...content, contentHandlers, signal: request.signal })
        .response();
      const location = REDIRECTS.has(response.status) ? response.headers.location : undefined;
      if (location === undefined || request.redirect === 'manual')
        return responseOf(response, hop, redirects > 0, source);
      response.cancel();
      if (request.redirect === 'error') throw new Error("It was redirected, and the option redirect is 'error'");
      if (redirects === MAX_REDIRECTS) throw new Error(`It was redirected over ${MAX_REDIRECTS} times`);
      hop = redirected(hop, response.status, new URL(decodeHeaderText(location), url));
    }
  } catch (cause) {
    reader?.cancel().catch(ignore);
    throw failure(cause);
  }
}

/** Whether the body may be a stream, which cannot be read ahead to its end. */
function isOneShot(input: unknown, init: RequestInit | undefined): boolean {
  return init?.body == null ? input instanceof Request : Symbol.asyncIterator in Object(init.body);
}

/** WHATWG Fetch, "HTTP-redirect fetch". */
function redirected({ url: from, method, headers, body }: Hop, status: number, url: URL): Hop {
  const becomesGet = status === 303 ? method !== 'HEAD' : status <= 302 && method === 'POST';
  if (!becomesGet && body !== undefined && !isPayload(body))
    throw new Error('A streamed body cannot follow a redirect');
  const kept = url.origin === from.origin ? headers : { ...headers, ...NO_CREDENTIALS, host: undefined };
  if (!becomesGet) return { url, method, headers: kept, body };
  return { url, method: 'GET', headers: { ...kept, ...NO_CONTENT, 'content-length': undefined }, body: undefined };
}

function responseOf(
  response: ClientResponse,
  { url, method }: Hop,
  wasRedirected: boolean,
  source: { failure(cause: unknown): unknown },
): Response {
  async function* pieces(): AsyncGenerator<Buffer> {
    try {
      yield* response.body;
    } catch (cause) {
      throw source.failure(cause);
    }
  }
  const { status } = response;
  if (status > 599) {
    response.cancel();
    throw new Error(`A Response cannot have the status ${status}`);
  }
  const { 'set-cookie': _joined, ...fields } = response.headers;
  const headers = [...Object.entries(fields), ...response.setCookie.map((cookie) => ['set-cookie', cookie])];
  const hasBody = status !== 205 && !isBodiless(method, status);
  if (status === 205) response.cancel();
  const made = new Response(hasBody ? webStreamOf(pieces(), () => response.cancel()) : null, {
    status,
    statusText: reasonPhrase(status),
    headers: headers as [string, string][],
  });
  return withUrl(made, url.href.replace(/#.*/, ''), wasRedirected);
}

/** Sets `url` and `redirected`, which the `Response` constructor cannot set. */
function withUrl(response: Response, url: string, wasRedirected: boolean): Response {
  const clone = () => withUrl(Response.prototype.clone.call(response), url, wasRedirected);
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: wasRedirected },
    clone: { value: clone },
  });
}
