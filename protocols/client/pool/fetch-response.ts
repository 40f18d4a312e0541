import { byteStreamOf } from '../../common/web-body.js';
import { isBodiless, reasonPhrase } from '../../wire/http/status.js';
import { decodeHeaderText } from '../../wire/http/text.js';
import type { ClientRequestStream } from '../stream/stream.js';
import type { ClientResponse } from '../types.js';
import { matchesIntegrity } from './integrity.js';

/** Where the redirects, if any, have led. */
interface Arrival {
  readonly url: URL;
  readonly wasRedirected: boolean;
  readonly isCrossOrigin: boolean;
}

interface Source {
  readonly request: Request;
  /** Turns a fault into what `fetch` rejects with. */
  failure(cause: unknown): unknown;
}

/** Makes the standard `Response` for the last response of a fetch. */
export async function responseOf(
  stream: ClientRequestStream,
  response: ClientResponse,
  { url, wasRedirected, isCrossOrigin }: Arrival,
  source: Source,
): Promise<Response> {
  const { status } = response;
  const { integrity, signal, mode } = source.request;
  const hasBody = status !== 205 && !isBodiless(stream.method, status);
  if (status === 205) response.cancel();
  const checked = integrity === '' ? undefined : hasBody && (await response.bytes());
  if (checked !== undefined && !(checked && matchesIntegrity(checked, integrity)))
    throw new Error('The body does not match the option integrity');

  async function* pieces(): AsyncGenerator<Buffer> {
    try {
      for await (const data of checked ? [checked] : response.body) {
        // The stream stops following the signal once its last byte has arrived, which may be before that byte is read.
        signal.throwIfAborted();
        if (data.length > 0) yield data;
      }
    } catch (cause) {
      throw source.failure(cause);
    }
  }
  const { 'set-cookie': _joined, ...fields } = response.headers;
  const headers = [...Object.entries(fields), ...response.setCookie.map((cookie) => ['set-cookie', cookie])];
  const made = new Response(hasBody ? byteStreamOf(pieces(), () => response.cancel()) : null, {
    status: Math.min(status, 599),
    headers: headers as [string, string][],
  });
  return withFields(made, {
    status,
    statusText: statusTextOf(stream.reasonPhrase ?? reasonPhrase(status)),
    type: isCrossOrigin && mode === 'cors' ? 'cors' : 'basic',
    url: url.href.replace(/#.*/, ''),
    redirected: wasRedirected,
  });
}

/** A phrase in UTF-8 is decoded if the result is still one that `new Response(body, response)` accepts. */
function statusTextOf(phrase: string): string {
  const text = decodeHeaderText(phrase);
  return /[\u0100-\uffff]/.test(text) ? phrase : text;
}

/** Sets the fields that the `Response` constructor cannot set, such as `url` and a status above 599. */
function withFields(response: Response, fields: Partial<Response>): Response {
  const clone = () => withFields(Response.prototype.clone.call(response), fields);
  for (const [name, value] of Object.entries({ ...fields, clone })) Object.defineProperty(response, name, { value });
  return response;
}
