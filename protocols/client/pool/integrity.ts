import { createHash } from 'node:crypto';

/** Strongest first. */
const ALGORITHMS = ['sha512', 'sha384', 'sha256'];

/**
 * Whether `body` has one of the hashes in `metadata` (W3C Subresource Integrity §3.3). Only the strongest algorithm
 * counts, and metadata that names no known algorithm matches anything.
 */
export function matchesIntegrity(body: Buffer, metadata: string): boolean {
  const hashes = metadata.split(/\s+/).map((item) => /^(\w+)-([^?]*)/.exec(item) ?? []);
  const algorithm = ALGORITHMS.find((name) => hashes.some(([, given]) => given?.toLowerCase() === name));
  if (algorithm === undefined) return true;
  const actual = createHash(algorithm).update(body).digest('base64url');
  return hashes.some(([, given, digest = '']) => given?.toLowerCase() === algorithm && toBase64Url(digest) === actual);
}

function toBase64Url(digest: string): string {
  return digest
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replace(/={1,2}$/, '');
}
