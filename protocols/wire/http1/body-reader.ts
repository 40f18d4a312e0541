import { Fault } from '../http/fault.js';
import { type IncomingHeaders, NO_FIELDS } from '../http/fields.js';
import type { FieldReader } from './field-reader.js';
import type { Framing } from './framing.js';
import type { Grammar } from './grammar.js';
import { type Input, isWhole } from './input.js';
import type { Http1Limits } from './limits.js';

export type BodyEvent =
  { readonly type: 'data'; readonly data: Buffer } | { readonly type: 'end'; readonly trailers: IncomingHeaders };

const END: BodyEvent = Object.freeze({ type: 'end', trailers: NO_FIELDS });

/** Reads one body. */
export class BodyReader {
  readonly #framing: Framing;
  readonly #limits: Http1Limits;
  readonly #grammar: Grammar;
  /** Bytes left in the body or, if it is chunked, in the chunk. */
  #left: number;
  #chunkIsOpen = false;
  #trailers: FieldReader | undefined = undefined;

  constructor(framing: Framing, limits: Http1Limits, grammar: Grammar) {
    this.#grammar = grammar;
    this.#framing = framing;
    this.#limits = limits;
    if (typeof framing === 'number') this.#left = framing;
    else this.#left = framing === 'close' ? Infinity : 0;
  }

  /** The bytes yet to be read, if that is known. */
  get remaining(): number | undefined {
    return typeof this.#framing === 'number' ? this.#left : undefined;
  }

  /** The next event, or undefined if more input is needed. Throws a `Fault`. */
  read(input: Input, inputEnded: boolean): BodyEvent | undefined {
    if (this.#left === 0) {
      if (this.#framing !== 'chunked') return END;
      if (this.#trailers === undefined && !this.#openChunk(input)) return undefined;
      if (this.#trailers !== undefined) {
        return this.#trailers.read(input) ? { type: 'end', trailers: this.#trailers.fields } : undefined;
      }
    }
    const data = input.readBytes(this.#left);
    if (data === undefined) return inputEnded && this.#framing === 'close' ? END : undefined;
    this.#left -= data.length;
    return { type: 'data', data };
  }

  #openChunk(input: Input): boolean {
    if (this.#chunkIsOpen) {
      const ending = input.readLine(2);
      if (ending === undefined) return false;
      if (ending !== '\r\n' && !(ending === '\n' && this.#grammar.allowsBareLf)) throw new Fault('MALFORMED_CHUNK');
      this.#chunkIsOpen = false;
    }
    const line = input.readLine(this.#limits.maxChunkLineLength + 2);
    if (line === undefined) return false;
    if (!isWhole(line)) throw new Fault('CHUNK_LINE_TOO_LONG');
    const size = Number.parseInt(this.#grammar.chunkLine.exec(line)?.[1] ?? '', 16);
    if (!Number.isSafeInteger(size)) throw new Fault('MALFORMED_CHUNK');
    this.#left = size;
    this.#chunkIsOpen = true;
    if (size === 0) this.#trailers = this.#grammar.fieldReader(this.#limits);
    return true;
  }
}
