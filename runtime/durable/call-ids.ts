// The hashes here are stored, so every release must compute the same ones.

import { hash, randomBytes } from 'node:crypto';
import type { KeyAddress } from '../distribution/keyed/request.js';
import { isPlainObject } from '../groups/key.js';

/** Every count has nine digits, so ids rise as text too, and the store appends their receipts. */
const [FIRST_COUNT, LAST_COUNT] = [100_000_000, 999_999_999];

let prefix = '';
let count = LAST_COUNT;

/** An id that no program has used or will use. */
export function generatedId(): string {
  if (count === LAST_COUNT) [prefix, count] = [`${randomBytes(12).toString('base64url')}.`, FIRST_COUNT];
  return prefix + ++count;
}

/** The id of the receipt for an id that a caller gave, which belongs to one key. */
export function scopedId(address: KeyAddress, id: string): string {
  return digest(`${address} ${JSON.stringify(id)}`);
}

/** Tells calls apart by their name and their encoded arguments. The order of an object's fields makes no difference. */
export function fingerprintOf(name: string, args: string): string {
  const sorted = (_name: string, value: unknown) =>
    isPlainObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return digest(`${JSON.stringify(name)}${args.includes('{') ? JSON.stringify(JSON.parse(args), sorted) : args}`);
}

function digest(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 24);
}
