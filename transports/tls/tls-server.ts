import type * as net from 'node:net';
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import { builtins, describeError, log, parseOptions } from '../../runtime/internal.js';
import { TlsError } from '../errors.js';
import type { TransportStream } from '../transport.js';
import type { ByteSource } from './client-hello.js';
import { peekServerName } from './client-hello.js';
import { certificatesIn, load, loadIdentity } from './identity.js';
import { identitySchema, type SniFunction, type TlsIdentity, type TlsInfo, type TlsSettings } from './options.js';
import { pemBlocks } from './pem.js';
import { TicketKeys } from './ticket-keys.js';

interface Choice {
  readonly host: string | undefined;
  readonly context: SecureContext;
}

/** Server-side TLS for one set of options. The constructor validates them, so a bad set never replaces a good one. */
export class TlsServer {
  readonly ticketKeys = new TicketKeys();
  readonly #listener: string | undefined;
  readonly #settings: TlsSettings;
  readonly #alpn: string[] | undefined;
  readonly #shared: SecureContextOptions;
  readonly #context: SecureContext;
  readonly #byHost = new Map<string, SecureContext>();
  /** Contexts for what an SNI function has returned, so that returning the same object again costs nothing. */
  readonly #byIdentity = new WeakMap<object, SecureContext>();

  /** `listener` tells this server from others with the same options, and is the same in every worker of a cluster. */
  constructor(settings: TlsSettings, defaultAlpn?: readonly string[], listener?: string) {
    this.#listener = listener;
    this.#settings = settings;
    this.#alpn = settings.alpn ?? defaultAlpn?.slice();
    this.#shared = sharedOptions(settings);
    this.#context = this.#contextFor('tls', settings);
    for (const [host, identity] of Object.entries(typeof settings.sni === 'object' ? settings.sni : {})) {
      const prefix = `tls.sni["${host}"]`;
      this.#byHost.set(host.toLowerCase(), this.#contextFor(prefix, parseOptions(prefix, identitySchema, identity)));
    }
  }

  /** Picks the certificate for the client at `socket`, and leaves its bytes unread. */
  async choose(socket: ByteSource): Promise<Choice> {
    const host = await peekServerName(socket);
    return { host, context: host === undefined ? this.#context : await this.#lookUp(host) };
  }

  /** Runs the TLS handshake over `plain`. If it fails or `plain` closes, destroys the TLS stream and rejects. */
  async accept(plain: TransportStream, { context, host }: Choice): Promise<{ stream: TransportStream; info: TlsInfo }> {
    const { clientCertificate } = this.#settings;
    this.ticketKeys.refresh(context);
    const stream = new builtins.tls.TLSSocket(plain as net.Socket, {
      isServer: true,
      secureContext: context,
      ALPNProtocols: this.#alpn,
      requestCert: clientCertificate !== 'none',
      rejectUnauthorized: clientCertificate === 'required',
    });
    // Without a tls.Server above it, a socket reports a bad record only by this event, and stays open.
    stream.on('_tlsError', (error) => stream.destroy(error));
    try {
      await new Promise((resolve, reject) => {
        const onClose = () => reject(new Error('The connection closed during the TLS handshake'));
        stream.once('secure', resolve).on('error', reject).once('close', onClose).once('end', onClose);
      });
      stream.disableRenegotiation();
      const info = infoOf(stream, host);
      if (clientCertificate !== 'none') await this.#checkClient(stream, info);
      return { stream, info };
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }

  async #checkClient(stream: TLSSocket, { certificate }: TlsInfo): Promise<void> {
    const { clientCertificate, acceptClient } = this.#settings;
    if (certificate === undefined && clientCertificate === 'optional') return;
    if (certificate === undefined) throw new Error('The client sent no certificate');
    // Normally tls.Server acts on OpenSSL's verification result, which has no public accessor. If Node removed this
    // private method, the call would throw and every client certificate would be rejected.
    const verdict = (stream as unknown as { ssl: { verifyError(): Error | null } }).ssl.verifyError();
    if (verdict) throw verdict;
    if (acceptClient && (await usersCallback('acceptClient', () => acceptClient(certificate))) !== true) {
      throw new Error("The client's certificate was not accepted");
    }
  }

  async #lookUp(host: string): Promise<SecureContext> {
    const { sni } = this.#settings;
    const found =
      typeof sni === 'function'
        ? await usersCallback('sni', () => this.#ask(sni, host))
        : (this.#byHost.get(host) ?? this.#byHost.get(host.replace(/^[^.]+/, '*')));
    return found ?? this.#context;
  }

  async #ask(sni: SniFunction, host: string): Promise<SecureContext | undefined> {
    const identity = await sni(host);
    if (!identity) return undefined;
    const context =
      this.#byIdentity.get(identity) ??
      this.#contextFor('tls.sni()', parseOptions('tls.sni()', identitySchema, identity));
    this.#byIdentity.set(identity, context);
    return context;
  }

  #contextFor(prefix: string, identity: TlsIdentity): SecureContext {
    const pair = loadIdentity(prefix, identity);
    try {
      const context = builtins.tls.createSecureContext({ ...this.#shared, ...pair });
      this.ticketKeys.add(context, [this.#listener, prefix, pair.cert, this.#shared, this.#settings.clientCertificate]);
      return context;
    } catch (cause) {
      throw new TlsError('BAD_TLS_OPTIONS', `OpenSSL refused the options of ${prefix}: ${describeError(cause)}`, {
        cause,
      });
    }
  }
}

function sharedOptions(settings: TlsSettings): SecureContextOptions {
  const { minVersion, maxVersion, ciphers, honorCipherOrder, clientCertificate, crl, dhparam } = settings;
  const refuse = (fault: string) => new TlsError('BAD_TLS_OPTIONS', fault);
  const ca = load('tls.ca', settings.ca, settings.caFile);
  // Without `ca`, Node would trust the public authorities, and accept any certificate they issued as a client's.
  if (clientCertificate !== 'none' && ca === undefined) throw refuse('tls.clientCertificate needs ca or caFile');
  if (clientCertificate === 'none' && (ca ?? crl ?? settings.acceptClient) !== undefined) {
    throw refuse(
      "tls.ca, crl and acceptClient check clients, so set clientCertificate; a server's own chain goes in cert",
    );
  }
  if (minVersion > maxVersion) throw refuse('tls.minVersion is above tls.maxVersion');
  const blocksOf = (name: string, source: string | Uint8Array): string[] => {
    const blocks = pemBlocks(source).map(({ text }) => text);
    if (blocks.length === 0) throw refuse(`tls.${name} holds no PEM`);
    return blocks;
  };
  return {
    minVersion,
    maxVersion,
    ciphers,
    honorCipherOrder,
    ca: ca && certificatesIn(ca).map(String),
    crl: crl === undefined ? undefined : blocksOf('crl', crl),
    dhparam: dhparam === undefined || dhparam === 'auto' ? dhparam : blocksOf('dhparam', dhparam).join(''),
    secureOptions: settings.sessionTickets ? 0 : builtins.crypto.constants.SSL_OP_NO_TICKET,
    // Without this, OpenSSL does not resume a session that has a client certificate. It is the same everywhere, since
    // the ticket keys already keep the sessions of different servers apart.
    sessionIdContext: 'remuda',
  };
}

function infoOf(stream: TLSSocket, host: string | undefined): TlsInfo {
  return {
    version: stream.getProtocol() ?? '',
    cipher: stream.getCipher().name,
    alpn: stream.alpnProtocol || undefined,
    servername: host,
    certificate: stream.getPeerX509Certificate(),
  };
}

/** Calls a user's callback and logs its error. Handshake failures that the peer causes are not logged. */
async function usersCallback<T>(name: string, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    log('error', { err: error }, `The function tls.${name} failed: ${describeError(error)}`);
    throw error;
  }
}
