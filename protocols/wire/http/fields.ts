import { WireError } from '../wire-error.js';

/** Received fields, by lower-case name. Repeated ones are joined by commas, and cookies by semicolons. */
export type IncomingHeaders = Readonly<Record<string, string | undefined>>;

/** Fields to send, named in any case. An array sends the field once per value, and `undefined` leaves it out. */
export type OutgoingHeaders = Readonly<Record<string, string | number | readonly string[] | undefined>>;

/** A body or a piece of one. Text is sent as UTF-8. */
export type Payload = string | Uint8Array;

const NO_INHERITANCE: object = Object.create(null);

/**
 * A record in which `constructor` and `__proto__` are names like any other. Its prototype is empty rather than null,
 * since V8 keeps an object with no prototype as a slow dictionary.
 */
export function emptyRecord<T>(): Record<string, T> {
  return Object.create(NO_INHERITANCE);
}

export const NO_FIELDS: Readonly<Record<string, never>> = Object.freeze(emptyRecord<never>());

export const TOKEN_CHARACTER = "[!#$%&'*+.^_`|~0-9A-Za-z-]";
const TOKEN = new RegExp(`^${TOKEN_CHARACTER}+$`);
const NOT_IN_VALUE = /[^\t\x20-\x7e\x80-\xff]/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** RFC 9110 §5.5: no control character but tab, and nothing that does not fit in a byte. */
export function isFieldValue(text: string): boolean {
  return !NOT_IN_VALUE.test(text);
}

/** Maps common spellings of names to lower case. A hit skips validation and lower-casing, and gives an interned key. */
const COMMON_NAMES = new Map(
  `accept accept-encoding accept-language accept-ranges authorization cache-control connection content-encoding
   content-length content-type cookie date etag expect host if-modified-since if-none-match last-modified location origin pragma
   priority range referer sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform sec-fetch-dest sec-fetch-mode sec-fetch-site
   sec-fetch-user server set-cookie te transfer-encoding upgrade upgrade-insecure-requests user-agent vary
   x-content-type-options x-forwarded-for x-forwarded-host x-forwarded-proto x-request-id`
    .split(/\s+/)
    .flatMap((name) => [
      [name, name],
      [name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase()), name],
    ]),
);

/** The lower-case form of a field name, or undefined if it is not one. */
export function fieldName(raw: string): string | undefined {
  return COMMON_NAMES.get(raw) ?? (isToken(raw) ? raw.toLowerCase() : undefined);
}

/** Appends a field's value to the earlier values of the same name (RFC 9110 §5.3, RFC 9113 §8.2.3). */
export function joinField(name: string, earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}${name === 'cookie' ? ';' : ','} ${value}`;
}

/** The members of a comma-separated field, in lower case (RFC 9110 §5.6.1). */
export function listMembers(value: string): string[] {
  return value
    .toLowerCase()
    .split(',')
    .map((member) => trimWhitespace(member, 0, member.length))
    .filter((member) => member !== '');
}

/** Slices `text` and strips spaces and tabs from both ends. `trim` would also strip valid bytes, such as 0xA0. */
export function trimWhitespace(text: string, from: number, to: number): string {
  let start = from;
  let end = to;
  while (start < end && isWhitespace(text.charCodeAt(start))) start++;
  while (end > start && isWhitespace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isWhitespace(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

export function outgoingName(raw: string): string {
  const name = fieldName(raw);
  if (name !== undefined) return name;
  throw new WireError('INVALID_HEADER', `${JSON.stringify(raw)} is not a header name; use letters, digits and hyphens`);
}

/** Validates a header value. The error message omits the value, because it may be a credential. */
export function outgoingValue(name: string, value: unknown): string {
  if (typeof value === 'string' && isFieldValue(value)) return value;
  if (Number.isFinite(value)) return String(value);
  const fault =
    typeof value === 'string'
      ? 'holds CR, LF, NUL, another control character or one above U+00FF; encode it first'
      : 'must be a string, a number or an array of strings';
  throw new WireError('INVALID_HEADER', `The value of the header "${name}" ${fault}`);
}

/**
 * Returns a validated copy of `headers` with lower-case names. Later changes to the original do not affect the copy.
 */
export function normalizeHeaders(headers: OutgoingHeaders): Record<string, string | string[]> {
  if (!isPlainObject(headers)) {
    const advice = 'entries' in Object(headers) ? '; use Object.fromEntries' : ', and a body a string or a Uint8Array';
    throw new WireError('INVALID_HEADER', `Headers must be a plain object, such as { accept: 'text/html' }${advice}`);
  }
  const copy = emptyRecord<string | string[]>();
  for (const raw of Object.keys(headers)) {
    const given = headers[raw];
    if (given === undefined) continue;
    const name = outgoingName(raw);
    const value = Array.isArray(given) ? given.map((each) => outgoingValue(name, each)) : outgoingValue(name, given);
    const earlier = copy[name];
    copy[name] = earlier === undefined ? value : [earlier, value].flat();
  }
  return copy;
}

/** A `Map` or an `ArrayBuffer` has no own keys, so without this check it would be mistaken for empty headers. */
function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Parses a `content-length`. Returns undefined unless the value is a single decimal number and a safe integer. */
export function parseLength(value: string): number | undefined {
  const length = /^[0-9]+$/.test(value) ? Number(value) : Number.NaN;
  return Number.isSafeInteger(length) ? length : undefined;
}

/** Returns the `content-length` of outgoing headers, if they have one. */
export function declaredLength(headers: OutgoingHeaders): number | undefined {
  const value = headers['content-length'];
  if (value === undefined) return undefined;
  const length = parseLength(String(value));
  if (length !== undefined) return length;
  throw new WireError('INVALID_HEADER', 'The value of the header "content-length" must be one whole number');
}

export function isPayload(value: unknown): value is Payload {
  return typeof value === 'string' || value instanceof Uint8Array;
}

export function sizeOf(payload: Payload): number {
  return typeof payload === 'string' ? Buffer.byteLength(payload) : payload.byteLength;
}

/**
 * Undoes `joinField` for a field that takes one value and was sent several times with the same value, as happens when a
 * library and its caller both set it. Any other value is returned as it is.
 */
export function withoutRepeats(value: string): string {
  const joined = `${value}, `;
  for (let end = joined.indexOf(', ') + 2; end * 2 <= joined.length; end = joined.indexOf(', ', end) + 2) {
    if (joined.length % end === 0 && joined.startsWith(joined.slice(end))) return value.slice(0, end - 2);
  }
  return value;
}
