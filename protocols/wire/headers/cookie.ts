import { isToken, trimWhitespace } from '../http/fields.js';
import { decodeHeaderText } from '../http/text.js';
import { WireError } from '../wire-error.js';

/** The attributes of a cookie (RFC 6265 §4.1.2). Without `maxAge` or `expires` it lasts for the browser's session. */
export interface CookieOptions {
  /** In seconds, as the attribute is. 0 deletes the cookie. */
  readonly maxAge?: number | undefined;
  readonly expires?: Date | undefined;
  readonly domain?: string | undefined;
  /** Default: `/`. */
  readonly path?: string | undefined;
  /** Default: true if the cookie's name or another attribute requires it. */
  readonly secure?: boolean | undefined;
  readonly httpOnly?: boolean | undefined;
  readonly sameSite?: 'strict' | 'lax' | 'none' | undefined;
  readonly partitioned?: boolean | undefined;
  readonly priority?: 'low' | 'medium' | 'high' | undefined;
}

/** Browsers silently drop a larger cookie. */
const MAX_COOKIE_SIZE = 4096;
const NEEDS_ENCODING = /[^!#$&-+\--:<-[\]-~]+/g;

/**
 * Returns the name-value pairs of a `cookie` header, undecoded. Nothing is rejected, because a browser also sends
 * cookies that other programs on the domain have set. A pair with no `=` is read as a value with an empty name.
 */
export function cookiePairs(header: string): [name: string, value: string][] {
  return header.split(';').flatMap((pair): [string, string][] => {
    const mark = pair.indexOf('=');
    const name = trimWhitespace(pair, 0, Math.max(mark, 0));
    const value = trimWhitespace(pair, mark + 1, pair.length);
    return name === '' && value === '' ? [] : [[name, value]];
  });
}

/** Removes a value's quotes and percent-encoding. A value that is not validly percent-encoded is not decoded. */
export function decodeCookieValue(raw: string): string {
  const value = decodeHeaderText(/^".*"$/.test(raw) ? raw.slice(1, -1) : raw);
  try {
    return value.includes('%') ? decodeURIComponent(value) : value;
  } catch {
    return value;
  }
}

/** The value of a `set-cookie` header. It throws for a cookie that browsers would drop or misread. */
export function formatCookie(name: string, value: string, options: CookieOptions): string {
  const { maxAge, expires, domain, path = '/', httpOnly, sameSite, partitioned, priority } = options;
  const refuse = (fault: string) => new WireError('INVALID_COOKIE', `The cookie ${JSON.stringify(name)} ${fault}`);
  if (typeof name !== 'string' || !isToken(name)) throw refuse('needs a name of letters, digits and hyphens');
  if (typeof value !== 'string' || /\p{Surrogate}/u.test(value)) throw refuse('needs well-formed text as its value');
  if (domain !== undefined && !/^[A-Za-z0-9._-]+$/.test(domain)) throw refuse('has a domain that is not a host name');
  if (!/^\/[ -:<-~]*$/.test(path)) throw refuse('needs a path that begins with /, is ASCII and has no semicolon');
  if (/^__host-/i.test(name) && (domain !== undefined || path !== '/')) throw refuse('can have no domain or path');
  const needsSecure = sameSite === 'none' || partitioned === true || /^__(?:host|secure)-/i.test(name);
  if (needsSecure && options.secure === false) throw refuse('must be secure, given its name or its other attributes');
  const encoded = value.replace(NEEDS_ENCODING, encodeURIComponent);
  if (name.length + encoded.length > MAX_COOKIE_SIZE) throw refuse(`is over ${MAX_COOKIE_SIZE} bytes`);
  return [
    `${name}=${encoded}`,
    maxAge !== undefined && `Max-Age=${maxAge}`,
    expires && `Expires=${expires.toUTCString()}`,
    domain && `Domain=${domain}`,
    `Path=${path}`,
    (options.secure ?? needsSecure) && 'Secure',
    httpOnly && 'HttpOnly',
    sameSite && `SameSite=${capitalize(sameSite)}`,
    partitioned && 'Partitioned',
    priority && `Priority=${capitalize(priority)}`,
  ]
    .filter(Boolean)
    .join('; ');
}

function capitalize(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}
