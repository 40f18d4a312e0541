import { emptyRecord } from '../http/fields.js';
import { decodeText, knownCharset, percentDecode } from '../http/text.js';
import { MALFORMED, type Scanner, scan } from './scanner.js';

/** What a part's `content-disposition` says (RFC 7578 §4.2). */
export interface Disposition {
  readonly name: string | undefined;
  readonly filename: string | undefined;
}

/** Returns undefined if the value is malformed, or if its `name` or `filename` is not valid text in `charset`. */
export function parseDisposition(value: string, charset: string): Disposition | undefined {
  return scan(value, (scanner) => {
    scanner.token();
    const params = emptyRecord<string>();
    while (scanner.skip(';') && !scanner.isDone) {
      const key = scanner.word();
      if (key in params || !scanner.skip('=')) throw MALFORMED;
      params[key] = parameterValue(scanner);
    }
    return { name: textOf(params, 'name', charset), filename: textOf(params, 'filename', charset) };
  });
}

function parameterValue(scanner: Scanner): string {
  if (scanner.maybe(/"/y) === undefined) return scanner.take(/[^;"]*/y).trimEnd();
  let value = '';
  for (;;) {
    value += scanner.take(/[^"\\]*/y);
    if (scanner.maybe(/"/y) !== undefined) return value;
    // Browsers do not escape backslashes, so `\"` counts as an escape only where the quote cannot end the string.
    value += (scanner.maybe(/\\"(?![ \t]*(?:;|$))|\\\\/y) ?? scanner.take(/\\/y)).at(-1);
  }
}

function textOf(params: Record<string, string>, key: string, charset: string): string | undefined {
  const [, label, encoded] = /^([^']+)'[^']*'(.*)$/.exec(params[`${key}*`] ?? '') ?? [];
  const named = label && knownCharset(label);
  const plain = params[key];
  if (!named && plain === undefined) return undefined;
  // The HTML standard tells browsers to escape only these three characters: the quote, CR and LF.
  const text = named
    ? decodeText(percentDecode(encoded as string), named)
    : decodeText(Buffer.from(plain as string, 'latin1'), charset)?.replace(/%22|%0D|%0A/g, decodeURIComponent);
  if (text === undefined) throw MALFORMED;
  return text;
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
