import type { HttpRequest } from '../../protocols/server/request/types.js';
import { HttpError } from '../../protocols/server/stream/errors.js';

const LOOPBACK = /^(?:(?:::ffff:)?127(?:\.[0-9]+){3}|::1)$/;
const FORWARDED = ['forwarded', 'x-forwarded-for', 'x-real-ip', 'via'];

/** A proxy on this machine makes anyone's request local, and so does a name that its owner points at loopback. */
export function isLocal({ peer, proxy, host, headers }: HttpRequest): boolean {
  return (
    [peer, proxy?.source ?? peer].every(({ address }) => LOOPBACK.test(address)) &&
    FORWARDED.every((name) => headers[name] === undefined) &&
    (host === 'localhost' || LOOPBACK.test(host.replace(/^\[|\]$/g, '')))
  );
}

/** A browser sends another site's requests with the user's credentials. Such a site may link to the page, and no more. */
export function expectOwnOrigin({ method, qs, headers }: HttpRequest): void {
  const { origin, host, 'sec-fetch-site': site = 'none', 'sec-fetch-dest': destination } = headers;
  const isLink = method === 'GET' && qs === '' && destination === 'document';
  // Behind a proxy the host may differ from the origin, and then only the browser's own word tells.
  const isOwnHost = origin === undefined || origin.replace(/^https?:\/\//, '') === host;
  if (site === 'same-origin' || (isOwnHost && (site === 'none' || isLink))) return;
  throw new HttpError(403, 'Pages of another origin may not use the observer');
}
