import { emptyRecord } from '../http/fields.js';
import { isSameCharset } from '../http/text.js';
import { MALFORMED, type Scanner, scan } from './scanner.js';

/** A media type, such as `text/html; charset=utf-8`. */
export interface MediaType {
  /** The type and subtype in lower case: `text/html`. */
  readonly type: string;
  /** By lower-case name. The value of `charset` is in lower case too. */
  readonly params: Readonly<Record<string, string | undefined>>;
}

/** A member of an `accept-*` header, in lower case, with its weight from 0 to 1. */
export interface Preference {
  readonly value: string;
  readonly q: number;
}

/** These decide how content is read, so two different values for one of them cannot be passed over. */
const DECISIVE = ['boundary', 'charset'];

/** A `content-type`. It may have been sent more than once, as long as its values do not contradict each other. */
export function contentType(scanner: Scanner): MediaType {
  // RFC 1867 put a comma before `boundary`, and some clients put only a space.
  const text = scanner.take(/.*/y).replace(/^([^\s,;]+)[\s,]+(?=\w+=)/, '$1;');
  const [first, ...repeats] = scan(text, (rest) => rest.list(mediaType)) ?? [];
  if (first === undefined || repeats.some(({ type }) => type !== first.type)) throw MALFORMED;
  if (repeats.length === 0) return first;
  const pairs = [first, ...repeats].flatMap(({ params }) => Object.entries(params) as [string, string][]);
  return { type: first.type, params: paramsOf(pairs) };
}

function mediaType(scanner: Scanner): MediaType {
  const type = scanner.word();
  // Java's default `accept` has a bare `*`.
  const subtype = scanner.skip('/') ? scanner.word() : type === '*' ? '*' : undefined;
  if (subtype === undefined) throw MALFORMED;
  return { type: `${type}/${subtype}`, params: paramsOf(scanner.parameters()) };
}

/** The first value of each parameter counts, as in a browser. */
function paramsOf(pairs: readonly (readonly [string, string])[]): Record<string, string> {
  const params = emptyRecord<string>();
  for (const [name, given] of pairs) {
    const value = name === 'charset' ? given.toLowerCase().replace(/^'(.*)'$/, '$1') : given;
    if (name === 'charset' && value === '') continue;
    const first = params[name] ?? value;
    const agrees = name === 'charset' ? isSameCharset(first, value) : first === value;
    if (!agrees && DECISIVE.includes(name)) throw MALFORMED;
    params[name] = first;
  }
  return params;
}

export function mediaRange(scanner: Scanner): MediaType & { readonly q: number } {
  const { type, params: all } = mediaType(scanner);
  const { q, ...params } = all;
  return { type, params, q: weight(q) };
}

export function preference(scanner: Scanner): Preference {
  return { value: scanner.word(), q: weight(paramsOf(scanner.parameters()).q) };
}

function weight(text = '1'): number {
  if (!/^(?:[01](?:\.[0-9]*)?|\.[0-9]+)$/.test(text) || Number(text) > 1) throw MALFORMED;
  return Number(text);
}

export function isJson(type: string): boolean {
  return type === 'application/json' || type.endsWith('+json');
}
