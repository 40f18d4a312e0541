import { once } from 'node:events';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, createSecureContext, type PeerCertificate, type TLSSocket } from 'node:tls';
import { z } from 'zod';
import { callback } from '../../../runtime/internal.js';
import { certificatesIn, load, loadIdentity } from '../../../transports/tls/identity.js';
import {
  file,
  identitySchema,
  material,
  type TlsIdentity,
  type TlsOptions,
  version,
} from '../../../transports/tls/options.js';

/** The client's TLS options. `cert` and `key` are for a server that asks for a client certificate. */
export interface ClientTlsOptions extends TlsIdentity, Pick<TlsOptions, 'minVersion' | 'maxVersion' | 'ciphers'> {
  /** The certificate authorities to trust, in place of the public ones. */
  ca?: string | Uint8Array;
  caFile?: string | URL;
  /** The name to send by SNI, and to check the certificate against. Default: the origin's host. */
  servername?: string;
  /** If false, any certificate is accepted, which allows man-in-the-middle attacks. Default: true. */
  verify?: boolean;
  /** Replaces Node's host name check, for example to pin a key. Return an error to refuse the certificate. */
  checkServerIdentity?: (host: string, certificate: PeerCertificate) => Error | undefined;
}

/** Files are read once, when the options are checked. The secure context is made once, on first use. */
export const clientTlsSchema = z
  .strictObject({
    ...identitySchema.shape,
    ca: material,
    caFile: file,
    servername: z.string().optional(),
    verify: z.boolean().default(true),
    checkServerIdentity: callback<NonNullable<ClientTlsOptions['checkServerIdentity']>>().optional(),
    minVersion: version.default('TLSv1.2'),
    maxVersion: version.default('TLSv1.3'),
    ciphers: z.string().optional(),
  })
  .transform(({ servername, verify, checkServerIdentity, minVersion, maxVersion, ciphers, ...rest }) => {
    const ca = load('tls.ca', rest.ca, rest.caFile);
    const hasIdentity = (rest.cert ?? rest.certFile ?? rest.key ?? rest.keyFile) !== undefined;
    const given = {
      minVersion,
      maxVersion,
      ciphers,
      ca: ca && certificatesIn(ca).map(String),
      ...(hasIdentity && loadIdentity('tls', rest)),
    };
    let context: ReturnType<typeof createSecureContext> | undefined;
    // The first context loads the public authorities, which a plain connection should not pay for.
    const contextOf = () => {
      context ??= createSecureContext(given);
      return context;
    };
    return { servername, verify, checkServerIdentity, contextOf };
  });

export type ClientTlsSettings = z.output<typeof clientTlsSchema>;

/** `host` is the origin's, whatever proxies `stream` passes through. */
export async function secure(
  stream: Duplex,
  host: string,
  { servername = host, verify, checkServerIdentity, contextOf }: ClientTlsSettings,
  alpn: string[],
  signal: AbortSignal,
): Promise<TLSSocket> {
  const socket = connect({
    socket: stream,
    host: servername,
    // RFC 6066 §3: SNI never carries an IP address, and its host name has no trailing dot.
    servername: isIP(servername) ? undefined : servername.replace(/\.$/, ''),
    ALPNProtocols: alpn,
    secureContext: contextOf(),
    rejectUnauthorized: verify,
    ...(checkServerIdentity && { checkServerIdentity }),
  });
  try {
    await once(
      socket.on('error', () => {}),
      'secureConnect',
      { signal },
    );
    socket.allowHalfOpen = true;
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
