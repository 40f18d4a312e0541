import { decodeText, percentDecode } from '../../../wire/http/text.js';
import { quote } from '../matching.js';
import { notText } from './content.js';

/**
 * Parses the pairs of a query or a form. Each character of `text` stands for one byte. Unlike `URLSearchParams`, this
 * supports charsets other than UTF-8, and throws on invalid bytes instead of substituting U+FFFD.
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
