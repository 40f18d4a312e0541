/** One `-----BEGIN …-----` block. */
export interface PemBlock {
  readonly label: string;
  readonly text: string;
}

const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^-]*(?:-(?!----)[^-]*)*)-----END \1-----/g;
/** The two headers of a key that is encrypted in OpenSSL's older format. */
const HEADER = /(Proc-Type|DEK-Info):[ \t]*(\S+)/g;

/**
 * Returns the blocks of a PEM file in normalised form. Files reach us through editors, Windows and environment
 * variables, so any byte-order mark, line ending, indentation or literal `\n` is accepted. Text between blocks is
 * ignored.
 */
export function pemBlocks(source: string | Uint8Array): PemBlock[] {
  const text = decode(source).replace(/\\[rn]/g, '\n');
  return Array.from(text.matchAll(BLOCK), ([, label = '', body = '']) => {
    const headers = Array.from(body.matchAll(HEADER), ([, name, value]) => `${name}: ${value}\n`).join('');
    const base64 = body
      .replace(HEADER, '')
      .replace(/\s/g, '')
      .replace(/.{1,64}/g, '$&\n');
    return { label, text: `-----BEGIN ${label}-----\n${headers && `${headers}\n`}${base64}-----END ${label}-----\n` };
  });
}

/** PEM is ASCII, so dropping NULs is enough to decode UTF-16 and UTF-32 of either byte order, with or without a BOM. */
function decode(source: string | Uint8Array): string {
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
  return text.replace(/[\0\ufeff\u200b]/g, '');
}

/** Whether the bytes start with an ASN.1 SEQUENCE tag, as a DER certificate or key does. */
export function isDer(source: string | Uint8Array): source is Uint8Array {
  return typeof source !== 'string' && source[0] === 0x30;
}
