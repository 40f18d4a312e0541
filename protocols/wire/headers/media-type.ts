import { MALFORMED, type Scanner } from './scanner.js';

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

/** Allows more characters than a token does, because clients leave boundaries such as `--=_a/b` unquoted. */
const UNQUOTED = /[^\s;,"]+/y;

export function mediaType(scanner: Scanner): MediaType {
  const type = scanner.word();
  // Java's default `accept` has a bare `*`.
  const subtype = scanner.skip('/') ? scanner.word() : type === '*' ? '*' : undefined;
  if (subtype === undefined) throw MALFORMED;
  const params = scanner.parameters(UNQUOTED);
  if (params.charset !== undefined) params.charset = params.charset.toLowerCase();
  return { type: `${type}/${subtype}`, params };
}

export function mediaRange(scanner: Scanner): MediaType & { readonly q: number } {
  const { type, params: all } = mediaType(scanner);
  const { q, ...params } = all;
  return { type, params, q: weight(q) };
}

export function preference(scanner: Scanner): Preference {
  return { value: scanner.word(), q: weight(scanner.parameters().q) };
}

function weight(text = '1'): number {
  if (!/^(?:[01](?:\.[0-9]*)?|\.[0-9]+)$/.test(text) || Number(text) > 1) throw MALFORMED;
  return Number(text);
}

export function isJson(type: string): boolean {
  return type === 'application/json' || type.endsWith('+json');
}
