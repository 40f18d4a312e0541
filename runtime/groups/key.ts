import { OptionsError } from '../errors.js';

/** A value that names something. Two keys are the same if their contents are, whatever the order of their fields. */
export type Key = string | number | bigint | boolean | null | readonly Key[] | { readonly [field: string]: Key };

const MAX_DEPTH = 32;

/** Encodes a key as a string. Two keys have the same encoding if and only if they are equal. */
export function encodeKey(key: unknown, depth = 0): string {
  if (typeof key === 'string') return JSON.stringify(key);
  if (typeof key === 'bigint') return `${key}n`;
  if (typeof key === 'number' || typeof key === 'boolean' || key === null) return String(key);
  if (depth < MAX_DEPTH && Array.isArray(key)) return `[${Array.from(key, (part) => encodeKey(part, depth + 1))}]`;
  if (depth < MAX_DEPTH && isPlainObject(key)) {
    const fields = Object.keys(key).sort();
    return `{${fields.map((field) => `${JSON.stringify(field)}:${encodeKey(key[field], depth + 1)}`)}}`;
  }
  throw new OptionsError(
    `A key is a string, number, bigint, boolean or null, or arrays and plain objects of those, at most ${MAX_DEPTH} deep`,
  );
}

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[^"[\]{},:]+/g;

/** The inverse of `encodeKey`. Throws if the text is not an encoded key. */
export function decodeKey(text: string): Key {
  const tokens = (text.match(TOKEN) ?? []).reverse();
  const until = <T>(end: string, item: () => T): T[] => {
    const items: T[] = [];
    while (tokens.at(-1) !== end) items.push(item());
    tokens.pop();
    return items;
  };
  const next = (): Key => {
    const token = tokens.pop() ?? '';
    if (token === '[') return until(']', next);
    if (token === '{') return Object.fromEntries(until('}', () => [next(), next()]));
    if (/^-?\d+n$/.test(token)) return BigInt(token.slice(0, -1));
    return /^(NaN|-?Infinity)$/.test(token) ? Number(token) : JSON.parse(token);
  };
  const key = next();
  if (encodeKey(key) !== text) throw new SyntaxError('It is not an encoded key');
  return key;
}

/** Also true for an object whose prototype has no prototype of its own, such as `req.params`. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
