import { emptyRecord, withoutRepeats } from '../http/fields.js';
import { decodeText, knownCharset, percentDecode } from '../http/text.js';
import { MALFORMED, type Scanner, scan } from './scanner.js';

/** What a part's `content-disposition` says (RFC 7578 §4.2). */
export interface Disposition {
  readonly name: string | undefined;
  readonly filename: string | undefined;
}

/** A quote ends a value only if the end or another parameter follows. Some clients do not escape those in a filename. */
const CLOSING_QUOTE = /"(?=[ \t]*(?:[;,]|$|[\w*]+=))/y;

/**
 * Reads what it can of a `content-disposition`. Returns undefined only if the value gives two different names or
 * filenames, since a filter in front of us might then have gone by the other.
 */
export function parseDisposition(value: string, charset: string): Disposition | undefined {
  return scan(withoutRepeats(value), (scanner) => {
    const params = emptyRecord<string>();
    // The type, such as `form-data`, is read as a parameter with no value. Some clients leave it out.
    do {
      const key = scanner.maybe(/[^\s=;]+/y)?.toLowerCase() ?? '';
      if (scanner.skip('=')) {
        const text = parameterValue(scanner);
        if (/^(?:file)?name\*?$/.test(key) && (params[key] ?? text) !== text) throw MALFORMED;
        params[key] = text;
      }
      // Some clients separate parameters by a comma or a space.
      scanner.take(/[^;]*?(?=;|$|(?<=[\s,])[\w*]+=)/y);
    } while (scanner.skip(';') || !scanner.isDone);
    return { name: textOf(params, 'name', charset), filename: textOf(params, 'filename', charset) };
  });
}

function parameterValue(scanner: Scanner): string {
  if (scanner.maybe(/"/y) === undefined) return scanner.take(/[^;]*/y).trimEnd();
  let value = '';
  for (;;) {
    value += scanner.take(/[^"\\]*/y);
    if (scanner.isDone || scanner.maybe(CLOSING_QUOTE) !== undefined) return value;
    // Browsers do not escape backslashes, so `\"` counts as an escape only where the quote cannot end the string.
    value += (scanner.maybe(/\\"(?![ \t]*(?:;|$))|\\\\/y) ?? scanner.take(/["\\]/y)).at(-1);
  }
}

function textOf(params: Record<string, string>, key: string, charset: string): string | undefined {
  const extended = params[`${key}*`];
  const [, label, encoded = extended] = /^([^']*)'[^']*'(.*)$/.exec(extended ?? '') ?? [];
  const named = label ? knownCharset(label) : 'utf-8';
  const exact = named && encoded !== undefined ? decodeText(percentDecode(encoded), named) : undefined;
  const plain = params[key];
  if (exact !== undefined && (label || plain === undefined)) return exact;
  if (plain === undefined) return encoded === undefined ? undefined : decodeName(percentDecode(encoded), charset);
  // The HTML standard tells browsers to escape only these three characters: the quote, CR and LF.
  return decodeName(Buffer.from(plain, 'latin1'), charset).replace(/%22|%0D|%0A/g, decodeURIComponent);
}

/** A name that is not valid in the form's charset is read as Windows-1252, in which every byte is a character. */
function decodeName(bytes: Buffer, charset: string): string {
  return decodeText(bytes, charset) ?? decodeText(bytes, 'windows-1252') ?? bytes.toString('latin1');
}

/** Formats a `content-disposition` value that tells a browser to save the response as `filename` (RFC 6266). */
export function formatAttachment(filename: string): string {
  const plain = filename.replace(/[^ !#$&-[\]-~]/g, '_');
  if (plain === filename) return `attachment; filename="${plain}"`;
  const exact = Buffer.from(filename)
    .toString('latin1')
    .replace(/[^\w.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
  return `attachment; filename="${plain}"; filename*=UTF-8''${exact}`;
}
