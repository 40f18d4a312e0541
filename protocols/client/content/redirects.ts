import type { IncomingHeaders, OutgoingHeaders } from '../../wire/http/fields.js';
import { decodeHeaderText } from '../../wire/http/text.js';

/** The limit of WHATWG Fetch, which `EventSource` shares. */
export const MAX_REDIRECTS = 20;

/** A header with no values is not sent, even if the connection or the pool has a default for it. */
export function without(...names: string[]): OutgoingHeaders {
  return Object.fromEntries(names.map((name) => [name, []]));
}

const NO_CREDENTIALS = without('authorization', 'cookie', 'proxy-authorization');

export function isRedirect(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

/** Where a redirect from `base` leads. It is undefined if the `location` is not a URL that may be followed. */
export function locationOf({ location }: IncomingHeaders, base: URL): URL | undefined {
  const text = location === undefined ? undefined : decodeHeaderText(location);
  const url = text !== undefined && URL.canParse(text, base.href) ? new URL(text, base) : undefined;
  return url !== undefined && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
}

/** The headers that may follow a redirect. Credentials and `host` belong to the origin that they were given for. */
export function headersAfterRedirect(headers: OutgoingHeaders, from: URL, to: URL): OutgoingHeaders {
  return to.origin === from.origin ? headers : { ...headers, ...NO_CREDENTIALS, host: undefined };
}
