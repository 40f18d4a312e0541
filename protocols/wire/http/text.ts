const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

const MARKS: readonly (readonly [Buffer, string])[] = [
  [Buffer.of(0xef, 0xbb, 0xbf), 'utf-8'],
  [Buffer.of(0xff, 0xfe), 'utf-16le'],
  [Buffer.of(0xfe, 0xff), 'utf-16be'],
];

/** The standard name of a charset, or undefined if this Node cannot decode it. */
export function knownCharset(label: string): string | undefined {
  try {
    return label === 'utf-8' ? label : new TextDecoder(isSameCharset(label, 'utf-8') ? 'utf-8' : label).encoding;
  } catch {
    return undefined;
  }
}

/** Whether two labels name one charset. They may differ in case and punctuation, as `UTF8` and `utf-8` do. */
export function isSameCharset(a: string, b: string): boolean {
  const bare = (label: string) =>
    label
      .toLowerCase()
      .replace(/[-_]/g, '')
      .replace(/^latin1$/, 'iso88591')
      .replace(/^ascii$/, 'usascii');
  return a === b || bare(a) === bare(b);
}

/**
 * Removes a byte-order mark, and returns the charset that it indicates. That charset overrides any declared charset.
 */
export function stripBom(bytes: Buffer): { bytes: Buffer; charset: string | undefined } {
  const [mark, charset] = MARKS.find(([mark]) => mark.every((byte, index) => bytes[index] === byte)) ?? [];
  return { bytes: mark === undefined ? bytes : bytes.subarray(mark.length), charset };
}

/** Returns undefined if `bytes` are not valid in `charset`. The charset must be one that `knownCharset` accepts. */
export function decodeText(bytes: Uint8Array, charset = 'utf-8'): string | undefined {
  try {
    if (charset === 'utf-8') return utf8.decode(bytes);
    const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: true });
    // Outside streaming mode, Node 20 decodes windows-1252 as Latin-1, which has no € or curly quotes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** Headers are parsed as Latin-1. This decodes a value as UTF-8 if it is valid UTF-8, and otherwise leaves it as is. */
export function decodeHeaderText(value: string): string {
  return /[\x80-\xff]/.test(value) ? (decodeText(Buffer.from(value, 'latin1')) ?? value) : value;
}

/** Percent-decodes Latin-1 `text` into bytes. A `%` that does not start a valid escape is kept. */
export function percentDecode(text: string): Buffer {
  const decoded = text.replace(/%([0-9A-Fa-f]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(decoded, 'latin1');
}

/** Percent-encodes the characters that a URI may not contain. Existing escapes are kept. */
export function encodeUri(uri: string): string {
  const encode = (run: string) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&');
  return uri.replace(/[^!#-;=?-[\]_a-z~]+|%(?![0-9A-Fa-f]{2})/g, encode);
}
