import { Fault } from '../http/fault.js';
import { emptyRecord, isFieldValue, isToken, joinField, trimWhitespace } from '../http/fields.js';
import type { FieldLimits } from '../http/limits.js';
import type { FieldSink } from './hpack/decoder.js';
import type { Field } from './hpack/dynamic-table.js';
import type { FieldRepair } from './response-repair.js';
import { isConnectionField } from './sent-fields.js';
import { Violation } from './violation.js';

const COLON = 0x3a;

/**
 * The fields of one block, validated as they are decoded (RFC 9113 §8.2, §8.3). After the first error, further fields
 * are dropped. The decoder must still finish the block to keep its dynamic table in sync.
 */
export class ReceivedFields implements FieldSink {
  readonly headers = emptyRecord<string>();
  /** The separate `set-cookie` values. This is the only field whose values cannot be joined. */
  setCookie: string[] | undefined = undefined;
  method: string | undefined = undefined;
  scheme: string | undefined = undefined;
  authority: string | undefined = undefined;
  path: string | undefined = undefined;
  protocol: string | undefined = undefined;
  status: string | undefined = undefined;
  pseudoCount = 0;
  /** The first error: a `Fault` if a limit was exceeded, which can get a response, or a `Violation` if malformed. */
  error: Fault | Violation | undefined = undefined;
  readonly #limits: FieldLimits;
  readonly #repair: FieldRepair | undefined;
  #count = 0;
  #size = 0;

  /** Without `repair`, any field that breaks a rule makes the block malformed. */
  constructor(limits: FieldLimits, repair?: FieldRepair) {
    this.#repair = repair;
    this.#limits = limits;
  }

  add(field: Field): void {
    this.error ??= this.#take(field);
  }

  /** Throws any error as a `Violation`. Used for responses and trailers, which cannot be answered with a status. */
  expectValid(): void {
    const { error } = this;
    if (error !== undefined) throw error instanceof Fault ? new Violation('FIELDS_TOO_LARGE', error.limit) : error;
  }

  #take(field: Field): Fault | Violation | undefined {
    this.#size += field.size;
    if (this.#size > this.#limits.maxHeadersSize) return new Fault('FIELDS_TOO_LARGE');
    if (field.checkedValue === undefined) {
      const value = trimWhitespace(field.value, 0, field.value.length);
      const violation = check(field, value);
      if (violation !== undefined) return this.#takeRepaired(field, violation);
      field.checkedValue = value;
    }
    return this.#store(field.name, field.checkedValue);
  }

  /** The field is not marked as checked, because clients and servers share the entries of the static table. */
  #takeRepaired(field: Field, violation: Violation): Fault | Violation | undefined {
    const repaired = this.#repair?.(field) ?? 'refuse';
    if (repaired === 'refuse') return violation;
    return repaired === 'drop' ? undefined : this.#store(repaired.name, repaired.value);
  }

  #store(name: string, value: string): Fault | Violation | undefined {
    if (name.charCodeAt(0) !== COLON) return this.#takeRegular(name, value);
    return this.#count === 0 && this.#takePseudo(name, value) ? undefined : new Violation('BAD_PSEUDO_FIELD');
  }

  #takeRegular(name: string, value: string): Fault | undefined {
    const limits = this.#limits;
    const earlier = this.headers[name];
    // §8.2.3: browsers send each cookie as a separate field. For the limits, they count as one `cookie` header.
    const isCrumb = earlier !== undefined && name === 'cookie';
    const joined = joinField(name, earlier, value);
    if (!isCrumb && ++this.#count > limits.maxHeaders) return new Fault('TOO_MANY_FIELDS');
    if (name.length > limits.maxHeaderNameLength) return new Fault('FIELD_NAME_TOO_LONG');
    if ((isCrumb ? joined : value).length > limits.maxHeaderValueLength) return new Fault('FIELD_VALUE_TOO_LONG');
    this.headers[name] = joined;
    if (name === 'set-cookie') {
      this.setCookie ??= [];
      this.setCookie.push(value);
    }
    return undefined;
  }

  #takePseudo(name: string, value: string): boolean {
    if (name === ':method' && this.method === undefined) this.method = value;
    else if (name === ':path' && this.path === undefined) this.path = value;
    else if (name === ':scheme' && this.scheme === undefined) this.scheme = value;
    else if (name === ':authority' && this.authority === undefined) this.authority = value;
    else if (name === ':status' && this.status === undefined) this.status = value;
    else if (name === ':protocol' && this.protocol === undefined) this.protocol = value;
    else return false;
    this.pseudoCount++;
    return true;
  }
}

/** Runs the checks that do not depend on the field's position in a block. `value` is the trimmed value. */
function check({ name, value: written }: Field, value: string): Violation | undefined {
  const isName = name.charCodeAt(0) === COLON || (isToken(name) && name === name.toLowerCase());
  // Padding is trimmed as in HTTP/1.1, except from the fields that route or frame a message.
  const mayBePadded = name.charCodeAt(0) !== COLON && name !== 'content-length';
  const isValue = isFieldValue(value) && (mayBePadded || value.length === written.length);
  if (!isName || !isValue) return new Violation('MALFORMED_FIELD');
  if (isConnectionField(name, value)) return new Violation('CONNECTION_FIELD');
  const needsToken = name === ':method' || name === ':scheme' || name === ':protocol';
  return needsToken && !isToken(value) ? new Violation('BAD_PSEUDO_FIELD') : undefined;
}
