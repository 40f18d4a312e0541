import type { KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { builtins } from '../../runtime/internal.js';
import { TlsError } from '../errors.js';
import type { TlsIdentity } from './options.js';
import { isDer, pemBlocks } from './pem.js';

/** Bytes or text, and what to call them in an error. */
export interface PemSource {
  readonly source: string | Uint8Array;
  readonly name: string;
}

/** Loads an option that can be given either inline or as a file. */
export function load(name: string, given: string | Uint8Array | undefined, file?: string | URL): PemSource | undefined {
  if (given !== undefined && file !== undefined)
    throw new TlsError('BAD_TLS_OPTIONS', `Give ${name} or ${name}File, not both`);
  if (file === undefined) return given === undefined ? undefined : { source: given, name };
  // A path that looks like base64 may really be a key. So we report neither the path nor Node's error, which quotes it.
  const shown = /[A-Za-z0-9+/]{60}/.test(String(file)) ? `${name}File` : `${name}File (${file})`;
  try {
    return { source: readFileSync(file), name: shown };
  } catch (error) {
    throw new TlsError('BAD_TLS_OPTIONS', `${shown} cannot be read: ${(error as NodeJS.ErrnoException).code}`);
  }
}

/** Returns every certificate in the source. Throws if there is none. */
export function certificatesIn({ source, name }: PemSource): [X509Certificate, ...X509Certificate[]] {
  const blocks = pemBlocks(source).filter(({ label }) => label.endsWith('CERTIFICATE'));
  const encoded = blocks.length === 0 && isDer(source) ? [source] : blocks.map(({ text }) => text);
  if (encoded.length === 0)
    throw new TlsError('BAD_CERTIFICATE', `${name} holds no certificate${pathHint(source, name)}`);
  try {
    return encoded.map((each) => new builtins.crypto.X509Certificate(each)) as [X509Certificate];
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
      return builtins.crypto.createPrivateKey({ ...form, passphrase });
    } catch {
      // The error is not kept as a cause, so that no part of the key can leak through it.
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

/** Loads a chain and its key as normalised PEM, and checks that they match. `prefix` is the option path, like `tls`. */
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
