import type { HttpRequest } from '../../protocols/server/request/types.js';
import { HttpError } from '../../protocols/server/stream/errors.js';

const LOOPBACK = /^(?:(?:::ffff:)?127(?:\.[0-9]+){3}|::1)$/;
const FORWARDED = ['forwarded', 'x-forwarded-for', 'x-real-ip', 'via'];

/**
 * Whether a request comes directly from this machine. A loopback peer is not proof enough: a local proxy makes any
 * request look local, and so does a domain name that points at loopback (DNS rebinding).
 */
export function isLocal({ peer, proxy, host, headers }: HttpRequest): boolean {
  return (
    [peer, proxy?.source ?? peer].every(({ address }) => LOOPBACK.test(address)) &&
    FORWARDED.every((name) => headers[name] === undefined) &&
    (host === 'localhost' || LOOPBACK.test(host.replace(/^\[|\]$/g, '')))
  );
}

/**
 * Refuses cross-site requests, since a browser sends them with the user's credentials. Another site may only link to
 * the page.
 */
export function expectOwnOrigin({ method, qs, headers }: HttpRequest): void {
  const { origin, host, 'sec-fetch-site': site = 'none', 'sec-fetch-dest': destination } = headers;
  const isLink = method === 'GET' && qs === '' && destination === 'document';
  // Behind a proxy, `host` may differ from `origin`. Only the browser's `sec-fetch-site` header can then be relied on.
  const isOwnHost = origin === undefined || origin.replace(/^https?:\/\//, '') === host;
  if (site === 'same-origin' || (isOwnHost && (site === 'none' || isLink))) return;
  throw new HttpError(403, 'Pages of another origin may not use the observer');
}
