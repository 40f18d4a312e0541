import { fieldName, trimWhitespace } from '../http/fields.js';
import { resemblesFramingField, safeValue } from '../http/response-fields.js';
import { Field } from './hpack/dynamic-table.js';
import { isConnectionField } from './sent-fields.js';

/** Decides what becomes of a field that breaks a rule of RFC 9113 §8.2. */
export type FieldRepair = (field: Field) => Field | 'drop' | 'refuse';

/**
 * A response is not refused for a field that cannot change the meaning of its body. The fields of an HTTP/1 connection,
 * which gateways pass on by mistake, are dropped, and so is a field whose name is not a token.
 */
export function responseRepair(isLenient: boolean): FieldRepair {
  return (field) => {
    const safe = safeValue(field.value, isLenient);
    if (safe === undefined) return 'refuse';
    const value = trimWhitespace(safe, 0, safe.length);
    if (field.name[0] === ':') return new Field(field.name, value);
    const name = fieldName(field.name);
    if (name === undefined) return resemblesFramingField(field.name) ? 'refuse' : 'drop';
    if (name !== field.name && !isLenient) return 'refuse';
    if (name === 'transfer-encoding') {
      // The gateway that left this field in may have left the coding in the body too.
      const coding = value.toLowerCase();
      return coding === 'identity' || (isLenient && coding === 'chunked') ? 'drop' : 'refuse';
    }
    return isConnectionField(name, value) ? 'drop' : new Field(name, value);
  };
}
