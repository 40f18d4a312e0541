import { knownCharset } from '../../wire/http/text.js';
import { nodeZstd } from './node-zstd.js';

/** A content coding that Node can compress and decompress. `zstd` needs Node 22.15 or later. */
export type ContentCoding = 'br' | 'gzip' | 'deflate' | 'zstd';

/** Labels that servers and object stores put on a body that has no coding. */
const MEANINGLESS =
  /^(?:identity|none|null|undefined|false|plain|text|raw|binary|[78]bit|chunked|aws-chunked|[\w.+-]+\/.+)$/;

/** The codings in IANA's registry, and the unregistered ones that are in use. */
const REAL =
  /^(?:x-)?(?:gzip|deflate|br|zstd|compress|aes128gcm|aesgcm|dc[bz]|exi|pack200-gzip|base64|brotli|bzip2?|lz4|lzma|sdch|snappy|xz|zlib)$/;

/** The labels in a `content-encoding` that may stand for a coding, in the order in which they were applied. */
export function labelsOf(header: string | undefined): string[] {
  if (!header) return [];
  return header
    .toLowerCase()
    .split(',')
    .map((member) => member.replace(/;.*|["']/g, '').trim())
    .filter((label) => REAL.test(label) || !isMeaningless(label))
    .map((label) => (label === 'x-gzip' ? 'gzip' : label));
}

/** In a response `aws-chunked` is a leftover of the upload, but a request's body really has that framing. */
export function requestLabelsOf(header: string | undefined): string[] {
  return /aws-chunked/i.test(header ?? '') ? [...labelsOf(header), 'aws-chunked'] : labelsOf(header);
}

function isMeaningless(label: string): boolean {
  return label === '' || MEANINGLESS.test(label) || knownCharset(label.replace(/^charset=/, '')) !== undefined;
}

/** Whether a label is known to change a body's bytes, whether or not it can be decoded here. */
export function isRealCoding(label: string): boolean {
  return REAL.test(label);
}

export function isSupported(label: string): label is ContentCoding {
  return label === 'gzip' || label === 'br' || label === 'deflate' || (label === 'zstd' && nodeZstd() !== undefined);
}

/** The codings to undo. A body is decoded fully or not at all, so one unknown coding makes the list empty. */
export function decodableCodings(header: string | undefined): ContentCoding[] {
  const labels = labelsOf(header);
  return labels.every(isSupported) ? labels : [];
}
