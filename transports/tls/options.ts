import type { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { callback } from '../../runtime/internal.js';

/** A certificate and its key. Each is given as PEM or DER, or as the file that holds that. */
export interface TlsIdentity {
  /** The certificate, followed by its chain. It may hold the key too. */
  cert?: string | Uint8Array;
  /** The file that holds the certificate, in place of `cert`. */
  certFile?: string | URL;
  /** The certificate's private key. */
  key?: string | Uint8Array;
  /** The file that holds the private key, in place of `key`. */
  keyFile?: string | URL;
  /** The passphrase of an encrypted key. */
  passphrase?: string;
}

/** Chooses the certificate for the host that a client asks for. */
export type SniFunction = (servername: string) => TlsIdentity | undefined | Promise<TlsIdentity | undefined>;

/** The server's side of TLS: its default certificate, and the rules of the handshake. */
export interface TlsOptions extends TlsIdentity {
  /** Other identities, chosen by the host name that the client asks for. A key may be a wildcard: `*.example.org`. */
  sni?: Readonly<Record<string, TlsIdentity>> | SniFunction;
  /** The protocols to agree by ALPN, most preferred first. A client that offers only others is refused. */
  alpn?: readonly string[];
  /** Whether to ask clients for a certificate. A certificate that is sent must verify against `ca`. Default: `none`. */
  clientCertificate?: 'none' | 'optional' | 'required';
  /** The authorities that sign clients' certificates. */
  ca?: string | Uint8Array;
  caFile?: string | URL;
  /** Those authorities' certificate revocation lists, as PEM. */
  crl?: string | Uint8Array;
  /** A further check of a client's certificate, once it has verified. */
  acceptClient?(certificate: X509Certificate): boolean | Promise<boolean>;
  /** The oldest version of TLS to allow. Default: TLSv1.2. */
  minVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3';
  /** The newest version of TLS to allow. Default: TLSv1.3. */
  maxVersion?: 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3';
  /** In OpenSSL's format. Default: Node's. */
  ciphers?: string;
  /** Whether the server's cipher order takes precedence over the client's. Default: true. */
  honorCipherOrder?: boolean;
  /** Diffie-Hellman parameters as PEM, or `auto`, for DHE ciphers. */
  dhparam?: string | Uint8Array;
  /** Whether clients may resume a session by a ticket. Default: true. */
  sessionTickets?: boolean;
}

/** What a handshake agreed. */
export interface TlsInfo {
  readonly version: string;
  readonly cipher: string;
  readonly alpn: string | undefined;
  /** The host that the client asked for, in lower case. */
  readonly servername: string | undefined;
  /** The client's certificate, which has verified. */
  readonly certificate: X509Certificate | undefined;
}

export const material = z
  .custom<string | Uint8Array>(
    (value) => typeof value === 'string' || value instanceof Uint8Array,
    'expected a string or bytes',
  )
  .optional();
export const file = z
  .custom<string | URL>(
    // A key given here by mistake would come back in the error about a missing file.
    (value) => value instanceof URL || (typeof value === 'string' && !/-----|\n/.test(value)),
    'expected the path of a file, and not its contents',
  )
  .optional();
export const version = z.enum(['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']);

export const identitySchema = z.strictObject({
  cert: material,
  certFile: file,
  key: material,
  keyFile: file,
  passphrase: z.string().optional(),
});

export const tlsSchema = z.strictObject({
  ...identitySchema.shape,
  sni: z
    .union([callback<SniFunction>(), z.record(z.string(), z.unknown())], 'expected a table of hosts, or a function')
    .optional(),
  alpn: z.array(z.string().min(1).max(255)).optional(),
  clientCertificate: z.enum(['none', 'optional', 'required']).default('none'),
  ca: material,
  caFile: file,
  crl: material,
  acceptClient: callback<NonNullable<TlsOptions['acceptClient']>>().optional(),
  minVersion: version.default('TLSv1.2'),
  maxVersion: version.default('TLSv1.3'),
  ciphers: z.string().optional(),
  honorCipherOrder: z.boolean().default(true),
  dhparam: material,
  sessionTickets: z.boolean().default(true),
});

export type TlsSettings = z.output<typeof tlsSchema>;

/** Returns the options that are safe to show, leaving out any that could contain a key or a passphrase. */
export function withoutSecrets({ cert, key, passphrase, sni, ca, crl, dhparam, ...rest }: TlsSettings): TlsOptions {
  return rest;
}

/** `changes` on top of `current`. A new certificate replaces the whole identity, so no old key or file lingers. */
export function mergeTls(current: TlsOptions | undefined, changes: TlsOptions): TlsOptions {
  const merged = { ...current };
  const replaces = (...names: (keyof TlsOptions)[]) => names.some((name) => changes[name] !== undefined);
  const drop = (...names: (keyof TlsOptions)[]) => {
    for (const name of names) delete merged[name];
  };
  if (changes.cert !== undefined || (changes.certFile ?? current?.certFile) !== current?.certFile)
    drop('cert', 'certFile', 'key', 'keyFile', 'passphrase');
  if (replaces('key', 'keyFile')) drop('key', 'keyFile');
  if (replaces('ca', 'caFile')) drop('ca', 'caFile');
  return { ...merged, ...changes };
}
