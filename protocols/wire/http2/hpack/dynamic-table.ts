import { STATIC_ENTRIES } from './tables.js';

/** The size of a table until the settings say otherwise. */
export const DEFAULT_TABLE_SIZE = 4096;
export const FIRST_DYNAMIC_INDEX = STATIC_ENTRIES.length + 1;

/** One name and value, each as Latin-1. */
export class Field {
  readonly name: string;
  readonly value: string;
  /** The trimmed value, set once the field has been validated, so that later references to its entry skip both steps. */
  checkedValue: string | undefined = undefined;

  constructor(name: string, value: string) {
    this.name = name;
    this.value = value;
  }

  /** RFC 7541 §4.1. */
  get size(): number {
    return this.name.length + this.value.length + 32;
  }
}

/** RFC 7541 §4. Each entry gets a fixed sequence number, from 0. Its HPACK index grows as newer entries are added. */
export class DynamicTable {
  capacity = DEFAULT_TABLE_SIZE;
  /** The number that the next entry will get. */
  added = 0;
  /** Oldest first. Those before `#oldest` have been evicted. */
  #entries: Field[] = [];
  #oldest = 0;
  #size = 0;
  readonly #onEvict: ((field: Field) => void) | undefined;

  constructor(onEvict?: (field: Field) => void) {
    this.#onEvict = onEvict;
  }

  at(index: number): Field | undefined {
    const position = this.#entries.length - 1 - (index - FIRST_DYNAMIC_INDEX);
    return position < this.#oldest ? undefined : this.#entries[position];
  }

  indexOf(number: number): number {
    return FIRST_DYNAMIC_INDEX + this.added - 1 - number;
  }

  /** An entry that is larger than the table empties it (§4.4). */
  add(field: Field): void {
    this.#entries.push(field);
    this.#size += field.size;
    this.added++;
    this.#evict();
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    this.#evict();
  }

  #evict(): void {
    while (this.#size > this.capacity) {
      const field = this.#entries[this.#oldest++] as Field;
      this.#size -= field.size;
      this.#onEvict?.(field);
    }
    if (this.#oldest * 2 <= this.#entries.length) return;
    this.#entries = this.#entries.slice(this.#oldest);
    this.#oldest = 0;
  }
}
