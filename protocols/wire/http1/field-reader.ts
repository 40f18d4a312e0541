import { Fault } from '../http/fault.js';
import { emptyRecord, fieldName, isFieldValue, joinField, trimWhitespace } from '../http/fields.js';
import { type Input, isWhole } from './input.js';
import type { Http1Limits } from './limits.js';

/** The colon, the line end, and some optional whitespace. */
const LINE_OVERHEAD = 16;

/** Reads one block of headers or trailers (RFC 9112 §5). */
export class FieldReader {
  readonly fields = emptyRecord<string>();
  /** The separate `set-cookie` values. This is the only field whose values cannot be joined (RFC 9110 §5.3). */
  setCookie: string[] | undefined = undefined;
  protected readonly limits: Http1Limits;
  #count = 0;
  #size = 0;

  constructor(limits: Http1Limits) {
    this.limits = limits;
  }

  /** Reads what has arrived, and returns true once the block has ended. Throws a `Fault`. */
  read(input: Input): boolean {
    const { limits } = this;
    const longestLine = limits.maxHeaderNameLength + limits.maxHeaderValueLength + LINE_OVERHEAD;
    for (;;) {
      // The empty line that ends the block is not counted in its size.
      const line = input.readLine(Math.min(longestLine, limits.maxHeadersSize - this.#size + 2));
      if (line === undefined) return false;
      if (this.endsBlock(line)) return true;
      this.#size += line.length;
      if (this.#size > limits.maxHeadersSize) throw new Fault('FIELDS_TOO_LARGE');
      if (++this.#count > limits.maxHeaders) throw new Fault('TOO_MANY_FIELDS');
      this.parse(line);
    }
  }

  protected endsBlock(line: string): boolean {
    return line === '\r\n';
  }

  protected parse(line: string): void {
    const { limits } = this;
    const colon = line.indexOf(':');
    if (!isWhole(line) || colon > limits.maxHeaderNameLength) {
      const nameFits = colon !== -1 && colon <= limits.maxHeaderNameLength;
      throw new Fault(nameFits ? 'FIELD_VALUE_TOO_LONG' : 'FIELD_NAME_TOO_LONG');
    }
    // Requiring the name to be a token also rejects obsolete line folding and whitespace before the colon.
    const name = colon > 0 ? fieldName(line.slice(0, colon)) : undefined;
    if (name === undefined || line.charCodeAt(line.length - 2) !== 0x0d) throw new Fault('MALFORMED_FIELD');
    const value = trimWhitespace(line, colon + 1, line.length - 2);
    if (value.length > limits.maxHeaderValueLength) throw new Fault('FIELD_VALUE_TOO_LONG');
    if (!isFieldValue(value)) throw new Fault('MALFORMED_FIELD');
    this.store(name, value);
  }

  protected store(name: string, value: string): void {
    this.fields[name] = joinField(name, this.fields[name], value);
    if (name === 'set-cookie') {
      this.setCookie ??= [];
      this.setCookie.push(value);
    }
  }
}
