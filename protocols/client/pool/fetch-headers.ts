import { type IncomingHeaders, listMembers, type OutgoingHeaders } from '../../wire/http/fields.js';

const CONDITIONS = ['if-match', 'if-modified-since', 'if-none-match', 'if-range', 'if-unmodified-since'];
const MAX_REFERER = 4096;

type Disclosure = 'url' | 'origin' | 'nothing';

/** What each referrer policy tells the same origin, another origin, and an insecure origin after a secure one. */
const POLICIES = new Map<string, readonly [Disclosure, Disclosure, Disclosure]>([
  ['no-referrer', ['nothing', 'nothing', 'nothing']],
  ['no-referrer-when-downgrade', ['url', 'url', 'nothing']],
  ['origin', ['origin', 'origin', 'origin']],
  ['origin-when-cross-origin', ['url', 'origin', 'origin']],
  ['same-origin', ['url', 'nothing', 'nothing']],
  ['strict-origin', ['origin', 'origin', 'nothing']],
  ['strict-origin-when-cross-origin', ['url', 'origin', 'nothing']],
  ['unsafe-url', ['url', 'url', 'url']],
]);

/** A request's own headers, and those that WHATWG Fetch adds in "HTTP-network-or-cache fetch". */
export function headersOf({ headers, cache }: Request): OutgoingHeaders {
  const isConditional = cache === 'default' && CONDITIONS.some((name) => headers.has(name));
  return {
    accept: '*/*',
    ...(cache === 'no-cache' && { 'cache-control': 'max-age=0' }),
    ...((isConditional || cache === 'no-store' || cache === 'reload') && {
      pragma: 'no-cache',
      'cache-control': 'no-cache',
    }),
    // A range of compressed bytes cannot be decoded on its own.
    ...(headers.has('range') && { 'accept-encoding': 'identity' }),
    ...Object.fromEntries(headers),
  };
}

/** The `referer` to send to `target` (W3C Referrer Policy §8.3). */
export function refererFor(referrer: string | undefined, policy: string, target: URL): string | undefined {
  if (referrer === undefined || !/^https?:/.test(referrer)) return undefined;
  const from = new URL(referrer);
  const relation = from.origin === target.origin ? 0 : isTrustworthy(from) && !isTrustworthy(target) ? 2 : 1;
  const disclosure = POLICIES.get(policy || 'strict-origin-when-cross-origin')?.[relation];
  if (disclosure === 'nothing') return undefined;
  const url = from.origin + from.pathname + from.search;
  return disclosure === 'url' && url.length <= MAX_REFERER ? url : `${from.origin}/`;
}

export function policyAfterRedirect(policy: string, headers: IncomingHeaders): string {
  return listMembers(headers['referrer-policy'] ?? '').findLast((name) => POLICIES.has(name)) ?? policy;
}

function isTrustworthy({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || /^(?:127(?:\.\d+){3}|\[::1\]|(?:.+\.)?localhost)$/.test(hostname);
}
