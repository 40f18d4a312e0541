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

/** The client's side of TLS. A `cert` and `key` are for a server that asks who we are. */
export interface ClientTlsOptions extends TlsIdentity, Pick<TlsOptions, 'minVersion' | 'maxVersion' | 'ciphers'> {
  /** The authorities to trust, in place of the public ones. */
  ca?: string | Uint8Array;
  caFile?: string | URL;
  /** The name to ask for, and to check the certificate against. Default: the origin's host. */
  servername?: string;
  /** False accepts any certificate, and with it anyone who can get in between. Default: true. */
  verify?: boolean;
  /** In place of Node's check of the name, as for pinning a key. It returns an error to refuse. */
  checkServerIdentity?: (host: string, certificate: PeerCertificate) => Error | undefined;
}

/** Files are read, and the context is made, once when the options are checked. */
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
    // RFC 6066 §3: an address is never sent as a name, and a name has no closing dot.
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
