import { Fault } from '../http/fault.js';
import { fieldName, trimWhitespace } from '../http/fields.js';
import { resemblesFramingField, safeValue } from '../http/response-fields.js';
import { FieldReader } from './field-reader.js';
import { isWhole } from './input.js';
import type { Http1Limits } from './limits.js';

/**
 * Reads the headers or trailers of a response. Whitespace before a colon is removed, and a field whose name is not a
 * token is dropped. Bare line endings, folded lines and lines with no colon need `isLenient`.
 */
export class ResponseFieldReader extends FieldReader {
  readonly #isLenient: boolean;
  /** The latest field, which is stored only once the next line shows that it is not folded. */
  #name: string | undefined = undefined;
  #value = '';

  constructor(limits: Http1Limits, isLenient: boolean) {
    super(limits);
    this.#isLenient = isLenient;
  }

  protected override endsBlock(line: string): boolean {
    const isEnd = line === '\r\n' || (this.#isLenient && line === '\n');
    if (isEnd) this.#storeLatest();
    return isEnd;
  }

  protected override parse(line: string): void {
    if (!isWhole(line)) throw new Fault('FIELD_VALUE_TOO_LONG');
    const text = safeValue(line.endsWith('\r\n') ? line.slice(0, -2) : line, this.#isLenient);
    if (text === undefined) throw new Fault('MALFORMED_FIELD');
    if (line[0] === ' ' || line[0] === '\t') this.#unfold(trimWhitespace(text, 0, text.length));
    else this.#begin(text);
  }

  #begin(text: string): void {
    this.#storeLatest();
    const colon = text.indexOf(':');
    if (colon === -1) {
      // This may be the start of a body whose head lacks its empty line.
      if (!this.#isLenient) throw new Fault('MALFORMED_FIELD');
      return;
    }
    if (colon > this.limits.maxHeaderNameLength) throw new Fault('FIELD_NAME_TOO_LONG');
    const written = text.slice(0, colon);
    this.#name = fieldName(written) ?? this.#repairName(written);
    this.#value = trimWhitespace(text, colon + 1, text.length);
  }

  #repairName(written: string): string | undefined {
    const name = fieldName(trimWhitespace(written, 0, written.length));
    if (resemblesFramingField(written) && (name === undefined || !this.#isLenient)) throw new Fault('MALFORMED_FIELD');
    return name;
  }

  /** RFC 9112 §5.2: a fold becomes one space. §2.2: a folded line that continues no field is ignored. */
  #unfold(text: string): void {
    const hidesFraming = resemblesFramingField(text.split(':', 1)[0] as string) && text.includes(':');
    if (!this.#isLenient || hidesFraming) throw new Fault('MALFORMED_FIELD');
    if (text !== '') this.#value = this.#value === '' ? text : `${this.#value} ${text}`;
  }

  #storeLatest(): void {
    if (this.#name === undefined) return;
    if (this.#value.length > this.limits.maxHeaderValueLength) throw new Fault('FIELD_VALUE_TOO_LONG');
    this.store(this.#name, this.#value);
    this.#name = undefined;
  }
}
