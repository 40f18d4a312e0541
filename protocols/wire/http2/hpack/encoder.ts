import { DEFAULT_TABLE_SIZE, DynamicTable, Field } from './dynamic-table.js';
import { huffmanEncode, huffmanLength } from './huffman.js';
import { STATIC_ENTRIES } from './tables.js';

/** Alternating names and values. Names are in lower case, and no character is above U+00FF. */
export type FieldList = readonly string[];

const STATIC_NAMES = new Map<string, number>();
const STATIC_PAIRS = new Map<string, Map<string, number>>();
for (const [position, { name, value }] of STATIC_ENTRIES.entries()) {
  if (!STATIC_NAMES.has(name)) STATIC_NAMES.set(name, position + 1);
  if (value !== '') STATIC_PAIRS.set(name, (STATIC_PAIRS.get(name) ?? new Map()).set(value, position + 1));
}

/**
 * Fields with these names are never indexed. An attacker who can add fields to a connection could otherwise guess their
 * values from the sizes of the encoded blocks (RFC 7541 §7.1).
 */
const CREDENTIAL = /auth(?!ority)|cookie|token|secret|password|session|api-?key/;
/** These fields are not indexed: their values seldom repeat, so they would only evict useful entries. */
const VOLATILE = new Set([':path', 'age', 'content-length', 'content-range', 'etag', 'last-modified', 'location']);

/** The most bytes that one field's index and two string lengths can take. */
const FIELD_OVERHEAD = 16;

/** The most bytes that a block of `fields` can take, size updates included. */
export function blockBound(fields: FieldList): number {
  let bound = FIELD_OVERHEAD * (1 + fields.length / 2);
  for (const text of fields) bound += text.length;
  return bound;
}

/** Encodes one direction's field blocks (RFC 7541), which must be sent in the order in which they were made. */
export class Encoder {
  /** The sequence number of each table entry, keyed by name and then by value. */
  readonly #numbers = new Map<string, Map<string, number>>();
  readonly #table = new DynamicTable((field) => this.#forget(field));
  #capacity = DEFAULT_TABLE_SIZE;
  /** The smallest capacity since the last block. */
  #lowest = DEFAULT_TABLE_SIZE;

  /** Takes effect with the next block, which tells the peer. */
  resize(capacity: number): void {
    this.#capacity = capacity;
    this.#lowest = Math.min(this.#lowest, capacity);
  }

  /** `target` must have room for `blockBound(fields)` bytes. Returns the offset after the block. */
  encode(fields: FieldList, target: Buffer, start: number): number {
    let offset = start;
    // §4.2: the smallest size since the last block, and then the final one.
    if (this.#lowest < this.#table.capacity) offset = this.#writeSize(this.#lowest, target, offset);
    if (this.#capacity !== this.#table.capacity) offset = this.#writeSize(this.#capacity, target, offset);
    this.#lowest = this.#capacity;
    for (let index = 0; index < fields.length; index += 2) {
      offset = this.#writeField(fields[index] as string, fields[index + 1] as string, target, offset);
    }
    return offset;
  }

  #writeSize(size: number, target: Buffer, offset: number): number {
    this.#table.resize(size);
    return writeInteger(0x20, 5, size, target, offset);
  }

  #writeField(name: string, value: string, target: Buffer, start: number): number {
    const number = this.#numbers.get(name)?.get(value);
    const index = number === undefined ? STATIC_PAIRS.get(name)?.get(value) : this.#table.indexOf(number);
    if (index !== undefined) return writeInteger(0x80, 7, index, target, start);

    const nameIndex = STATIC_NAMES.get(name) ?? 0;
    let offset: number;
    if (VOLATILE.has(name)) offset = writeInteger(0x00, 4, nameIndex, target, start);
    else if (CREDENTIAL.test(name)) offset = writeInteger(0x10, 4, nameIndex, target, start);
    else if (this.#remember(new Field(name, value))) offset = writeInteger(0x40, 6, nameIndex, target, start);
    else offset = writeInteger(0x00, 4, nameIndex, target, start);
    if (nameIndex === 0) offset = writeString(name, target, offset);
    return writeString(value, target, offset);
  }

  /**
   * Adds a field to the table. Returns false instead if the field is so large that it would evict most other entries.
   */
  #remember(field: Field): boolean {
    if (field.size > this.#table.capacity / 2) return false;
    const values = this.#numbers.get(field.name) ?? new Map<string, number>();
    this.#numbers.set(field.name, values.set(field.value, this.#table.added));
    this.#table.add(field);
    return true;
  }

  #forget({ name, value }: Field): void {
    const values = this.#numbers.get(name);
    values?.delete(value);
    if (values?.size === 0) this.#numbers.delete(name);
  }
}

/** §5.1. */
function writeInteger(pattern: number, prefixBits: number, value: number, target: Buffer, start: number): number {
  const full = (1 << prefixBits) - 1;
  let offset = start;
  target[offset++] = pattern | Math.min(value, full);
  if (value < full) return offset;
  let rest = value - full;
  for (; rest >= 0x80; rest >>>= 7) target[offset++] = rest | 0x80;
  target[offset++] = rest;
  return offset;
}

/** §5.2. */
function writeString(text: string, target: Buffer, start: number): number {
  const coded = huffmanLength(text);
  if (coded < text.length) return huffmanEncode(text, target, writeInteger(0x80, 7, coded, target, start));
  let offset = writeInteger(0x00, 7, text.length, target, start);
  for (let index = 0; index < text.length; index++) target[offset++] = text.charCodeAt(index);
  return offset;
}
