import { cookiePairs, decodeCookieValue } from '../../wire/headers/cookie.js';
import { emptyRecord, type IncomingHeaders } from '../../wire/http/fields.js';

/** A request's cookies, decoded and in the order sent. */
export function cookieList(headers: IncomingHeaders): [name: string, value: string][] {
  return cookiePairs(headers.cookie ?? '').map(([name, value]) => [name, decodeCookieValue(value)]);
}

/** If two cookies have the same name, the first wins. */
export function cookiesByName(headers: IncomingHeaders): Record<string, string> {
  return Object.assign(emptyRecord<string>(), Object.fromEntries(cookieList(headers).reverse()));
}
