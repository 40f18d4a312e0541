import { decodeText, percentDecode } from '../../../wire/http/text.js';
import { quote } from '../matching.js';
import { notText } from './content.js';

/**
 * The pairs of a query or a form, whose `text` is a byte to a character. Unlike `URLSearchParams` it knows other
 * charsets, and throws for what is not text where that would put U+FFFD in its place.
 */
export function* urlencodedPairs(text: string, charset = 'utf-8'): Generator<[name: string, value: string]> {
  const decode = (piece: string) =>
    /[%+\x80-\xff]/.test(piece) ? decodeText(percentDecode(piece.replaceAll('+', ' ')), charset) : piece;
  for (const [pair] of text.matchAll(/[^&]+/g)) {
    const mark = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const name = decode(pair.slice(0, mark));
    const value = decode(pair.slice(mark + 1));
    if (name === undefined || value === undefined) {
      throw notText(`The field ${quote(name ?? pair.slice(0, mark))}`, charset);
    }
    yield [name, value];
  }
}
