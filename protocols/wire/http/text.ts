const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

const MARKS: readonly (readonly [Buffer, string])[] = [
  [Buffer.of(0xef, 0xbb, 0xbf), 'utf-8'],
  [Buffer.of(0xff, 0xfe), 'utf-16le'],
  [Buffer.of(0xfe, 0xff), 'utf-16be'],
];

/** The standard name of a charset, or undefined if this Node cannot decode it. */
export function knownCharset(label: string): string | undefined {
  try {
    return label === 'utf-8' ? label : new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

/** A body without its byte-order mark, and the charset that the mark names, which outranks any label. */
export function stripMark(bytes: Buffer): { bytes: Buffer; charset: string | undefined } {
  const [mark, charset] = MARKS.find(([mark]) => mark.every((byte, index) => bytes[index] === byte)) ?? [];
  return { bytes: mark === undefined ? bytes : bytes.subarray(mark.length), charset };
}

/** Undefined unless `bytes` are text in `charset`, which must be known. */
export function decodeText(bytes: Uint8Array, charset = 'utf-8'): string | undefined {
  try {
    if (charset === 'utf-8') return utf8.decode(bytes);
    const decoder = new TextDecoder(charset, { fatal: true, ignoreBOM: true });
    // Unless it streams, Node 20 reads windows-1252 as Latin-1, which has no € or curly quotes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** A header is read a byte to a character. Where it holds text, that is UTF-8 if it can be, and otherwise Latin-1. */
export function decodeHeaderText(value: string): string {
  return /[\x80-\xff]/.test(value) ? (decodeText(Buffer.from(value, 'latin1')) ?? value) : value;
}

/** The bytes that `text`, a byte to a character, stands for. A `%` that begins no escape is itself. */
export function percentDecode(text: string): Buffer {
  const decoded = text.replace(/%([0-9A-Fa-f]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(decoded, 'latin1');
}

/** Encodes what cannot stand in a URI, and leaves the escapes that are there. */
export function encodeUri(uri: string): string {
  const encode = (run: string) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&');
  return uri.replace(/[^!#-;=?-[\]_a-z~]+|%(?![0-9A-Fa-f]{2})/g, encode);
}
