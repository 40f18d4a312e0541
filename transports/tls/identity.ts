import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { TlsError } from '../errors.js';
import type { TlsIdentity } from './options.js';
import { isDer, pemBlocks } from './pem.js';

/** Bytes or text, and what to call them in an error. */
export interface PemSource {
  readonly source: string | Uint8Array;
  readonly name: string;
}

/** The value of an option that can be given in place or as a file. */
export function load(name: string, given: string | Uint8Array | undefined, file?: string | URL): PemSource | undefined {
  if (given !== undefined && file !== undefined)
    throw new TlsError('BAD_TLS_OPTIONS', `Give ${name} or ${name}File, not both`);
  if (file === undefined) return given === undefined ? undefined : { source: given, name };
  // What looks like base64 may be a key given as a path, so neither it nor Node's error, which quotes it, is passed on.
  const shown = /[A-Za-z0-9+/]{60}/.test(String(file)) ? `${name}File` : `${name}File (${file})`;
  try {
    return { source: readFileSync(file), name: shown };
  } catch (error) {
    throw new TlsError('BAD_TLS_OPTIONS', `${shown} cannot be read: ${(error as NodeJS.ErrnoException).code}`);
  }
}

/** Every certificate in `material`, of which there is at least one. */
export function certificatesIn({ source, name }: PemSource): [X509Certificate, ...X509Certificate[]] {
  const blocks = pemBlocks(source).filter(({ label }) => label.endsWith('CERTIFICATE'));
  const encoded = blocks.length === 0 && isDer(source) ? [source] : blocks.map(({ text }) => text);
  if (encoded.length === 0)
    throw new TlsError('BAD_CERTIFICATE', `${name} holds no certificate${pathHint(source, name)}`);
  try {
    return encoded.map((each) => new X509Certificate(each)) as [X509Certificate];
  } catch (cause) {
    throw new TlsError('BAD_CERTIFICATE', `${name} holds a damaged certificate`, { cause });
  }
}

function keyIn({ source, name }: PemSource, passphrase: string | undefined): KeyObject {
  const pem = pemBlocks(source).find(({ label }) => label.endsWith('PRIVATE KEY'))?.text;
  if (pem === undefined && !isDer(source))
    throw new TlsError('BAD_KEY', `${name} holds no private key${pathHint(source, name)}`);
  const forms = pem
    ? [{ key: pem }]
    : (['pkcs8', 'pkcs1', 'sec1'] as const).map((type) => ({ key: Buffer.from(source), format: 'der' as const, type }));
  for (const form of forms) {
    try {
      return createPrivateKey({ ...form, passphrase });
    } catch {
      // The error is dropped and not kept as a cause, so that nothing of the key can travel with it.
    }
  }
  if (!pem?.includes('ENCRYPTED')) throw new TlsError('BAD_KEY', `${name} holds no private key that can be read`);
  throw new TlsError(
    'BAD_KEY',
    `${name} is encrypted, and its passphrase is ${passphrase === undefined ? 'missing' : 'wrong'}`,
  );
}

function pathHint(source: string | Uint8Array, name: string): string {
  return typeof source === 'string' && !source.includes('-----') ? `; if it is a path, give it as ${name}File` : '';
}

/** A chain and its key as clean PEM, checked to belong together. `prefix` is where the options stand, such as `tls`. */
export function loadIdentity(prefix: string, identity: TlsIdentity): { cert: string; key: string } {
  const cert = load(`${prefix}.cert`, identity.cert, identity.certFile);
  if (cert === undefined) throw new TlsError('BAD_TLS_OPTIONS', `${prefix} needs cert or certFile`);
  const chain = certificatesIn(cert);
  const keyMaterial = load(`${prefix}.key`, identity.key, identity.keyFile) ?? cert;
  const key = keyIn(keyMaterial, identity.passphrase);
  // OpenSSL itself would accept a key of another type than the certificate's, and fail at each handshake.
  if (!chain[0].checkPrivateKey(key)) {
    throw new TlsError('KEY_MISMATCH', `${keyMaterial.name} is not the key of the first certificate in ${cert.name}`);
  }
  return { cert: chain.join(''), key: String(key.export({ type: 'pkcs8', format: 'pem' })) };
}
