import { Violation } from '../violation.js';
import { DEFAULT_TABLE_SIZE, DynamicTable, FIRST_DYNAMIC_INDEX, Field } from './dynamic-table.js';
import { huffmanDecode } from './huffman.js';
import { STATIC_ENTRIES } from './tables.js';

const STATIC_FIELDS = STATIC_ENTRIES.map(({ name, value }) => new Field(name, value));
const NO_BYTES = Buffer.alloc(0);

export interface FieldSink {
  add(field: Field): void;
}

/**
 * Decodes the field blocks of one direction (RFC 7541). The work is linear in the size of the encoded block, however
 * large the decoded list is: indexed fields are passed to the sink without a copy, and the sink decides what to keep.
 */
export class Decoder {
  readonly #table = new DynamicTable();
  #limit = DEFAULT_TABLE_SIZE;
  #source: Buffer = NO_BYTES;
  #offset = 0;
  #end = 0;

  /**
   * Sets the largest table size that the peer may choose. If the table is now larger, the next block must shrink it.
   */
  setLimit(limit: number): void {
    this.#limit = limit;
  }

  /** Throws a `Violation`, after which the decoder is of no further use. */
  decode(source: Buffer, start: number, end: number, sink: FieldSink): void {
    this.#source = source;
    this.#offset = start;
    this.#end = end;
    this.#readSizeUpdates();
    while (this.#offset < end) sink.add(this.#readField());
    this.#source = NO_BYTES;
  }

  /** §4.2: dynamic table size updates may appear only at the start of a block. */
  #readSizeUpdates(): void {
    while (this.#offset < this.#end && (this.#peek() & 0xe0) === 0x20) {
      const size = this.#readInteger(5);
      if (size > this.#limit) throw new Violation('BAD_TABLE_SIZE');
      this.#table.resize(size);
    }
    if (this.#table.capacity > this.#limit) throw new Violation('BAD_TABLE_SIZE');
  }

  #readField(): Field {
    const first = this.#peek();
    if (first & 0x80) return this.#lookUp(this.#readInteger(7));
    const isIndexed = (first & 0x40) !== 0;
    if (!isIndexed && first & 0x20) throw new Violation('BAD_TABLE_SIZE');
    const index = this.#readInteger(isIndexed ? 6 : 4);
    const field = new Field(index === 0 ? this.#readString() : this.#lookUp(index).name, this.#readString());
    if (isIndexed) this.#table.add(field);
    return field;
  }

  #lookUp(index: number): Field {
    const field = index < FIRST_DYNAMIC_INDEX ? STATIC_FIELDS[index - 1] : this.#table.at(index);
    if (field === undefined) throw new Violation('BAD_INDEX');
    return field;
  }

  #peek(): number {
    if (this.#offset >= this.#end) throw new Violation('BAD_BLOCK');
    return this.#source[this.#offset] as number;
  }

  /** §5.1. Five continuation bytes are enough for any 32-bit size in a setting. */
  #readInteger(prefixBits: number): number {
    const full = (1 << prefixBits) - 1;
    let value = this.#peek() & full;
    this.#offset++;
    if (value < full) return value;
    for (let scale = 1; scale <= 2 ** 28; scale *= 128) {
      const byte = this.#peek();
      this.#offset++;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new Violation('BAD_BLOCK');
  }

  #readString(): string {
    const isCoded = this.#peek() >= 0x80;
    const length = this.#readInteger(7);
    const start = this.#offset;
    const end = start + length;
    if (end > this.#end) throw new Violation('BAD_BLOCK');
    this.#offset = end;
    const text = isCoded ? huffmanDecode(this.#source, start, end) : this.#source.toString('latin1', start, end);
    if (text === undefined) throw new Violation('BAD_BLOCK');
    return text;
  }
}
