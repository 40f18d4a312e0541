// How the untidy fields of a response are read, in every version of HTTP.

import { listMembers, parseLength } from './fields.js';

const LINE_BREAKING = /[\0\r\n]/g;
const FRAMING_NAME = /^[^a-z]*(?:content-length|transfer-encoding)[^a-z]*$/i;

/**
 * RFC 9110 §5.5: NUL, CR and LF end a line for some parsers, so a value with one is refused, or has it replaced by a
 * space. Other control characters may be kept. Returns undefined if the value is refused.
 */
export function safeValue(value: string, isLenient: boolean): string | undefined {
  const replaced = value.replace(LINE_BREAKING, ' ');
  return isLenient || replaced === value ? replaced : undefined;
}

/** Whether another parser could take a malformed name for one that says where the body ends. */
export function resemblesFramingField(name: string): boolean {
  return FRAMING_NAME.test(name);
}

/** The one value of a field, however often it was repeated. Returns undefined if there is none, or they differ. */
export function soleValue(joined: string): string | undefined {
  const values = new Set(joined.split(',').map((value) => value.trim()));
  values.delete('');
  return values.size === 1 ? [...values][0] : undefined;
}

/**
 * RFC 9110 §8.6: a `content-length` that repeats one number is replaced by that number. Any other value is left as it
 * is, for the caller to refuse if the length matters.
 */
export function mergeLengths(headers: Record<string, string>, isLenient: boolean): void {
  const given = headers['content-length'];
  if (given === undefined || parseLength(given) !== undefined) return;
  const lengths = listMembers(given).map((member) => parseLength(isLenient ? member.replace(/^\+/, '') : member));
  const [first] = lengths;
  if (first !== undefined && lengths.every((length) => length === first)) headers['content-length'] = String(first);
}
