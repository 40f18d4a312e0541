import { decodeText, percentDecode } from '../../../wire/http/text.js';
import { quote } from '../../stream/validation-error.js';
import { Unreadable } from '../matching.js';
import { notText } from './content.js';

/** The `[name, value]` pairs of a query or a form, still encoded. The value is undefined if the pair has no `=`. */
function* splitPairs(text: string): Generator<[name: string, value: string | undefined]> {
  for (const [pair] of text.matchAll(/[^&]+/g)) {
    const mark = pair.indexOf('=');
    yield mark === -1 ? [pair, undefined] : [pair.slice(0, mark), pair.slice(mark + 1)];
  }
}

function bytesOf(piece: string): Buffer {
  return percentDecode(piece.replaceAll('+', ' '));
}

/**
 * Parses the pairs of a query or a form. Each character of `text` stands for one byte. Unlike `URLSearchParams`, this
 * supports charsets other than UTF-8, and marks a field with invalid bytes as unreadable instead of substituting U+FFFD.
 */
export function* urlencodedPairs(
  text: string,
  charset = 'utf-8',
): Generator<[name: string, value: string | Unreadable]> {
  const decode = (piece: string) => (/[%+\x80-\xff]/.test(piece) ? decodeText(bytesOf(piece), charset) : piece);
  for (const [rawName, rawValue = ''] of splitPairs(text)) {
    const name = decode(rawName);
    const value = name === undefined ? undefined : decode(rawValue);
    yield [name ?? rawName, value ?? new Unreadable(() => notText(`The field ${quote(name ?? rawName)}`, charset))];
  }
}

/** The pairs of a query as `URLSearchParams` decodes them, except that a name with no `=` has the value `true`. */
export function queryPairs(qs: string): [name: string, value: string | true][] {
  return Array.from(splitPairs(qs), ([name, value]) => [
    String(bytesOf(name)),
    value === undefined || String(bytesOf(value)),
  ]);
}
