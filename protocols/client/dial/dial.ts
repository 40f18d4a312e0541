import { connect, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { ignore, OneShotTimer } from '../../../runtime/internal.js';
import { keepAliveOptions } from '../../../transports/keep-alive.js';
import { ClientError, type ClientErrorCode } from '../errors.js';
import type { ClientProtocol, ClientSettings, Destination } from '../options.js';
import { endpointOf } from '../origin.js';
import { publishPhase } from '../phases.js';
import type { ClientRequestStream } from '../stream/stream.js';
import { isUsable, lookUp } from './addresses.js';
import type { ProxySettings } from './proxy-options.js';
import { race } from './race.js';
import { socksConnect } from './socks.js';
import { secure } from './tls.js';
import { Tunnel } from './tunnel.js';

/** A connected byte stream, direct or through proxies. */
interface DialledStream {
  readonly stream: Duplex;
  /** Sets whether the stream keeps the program alive, as `ref` and `unref` do. */
  hold(isHeld: boolean): void;
}

/** Sends a CONNECT on a new connection to an HTTP proxy. That connection may use proxies too, which forms a chain. */
export type AskProxy = (proxy: Destination, endpoint: string) => { stream: ClientRequestStream; close(): void };

const ALPN = { http2: 'h2', http1: 'http/1.1', raw: [] } as const;

/** The errors that OpenSSL gives when the server answers in plain text. */
const NOT_TLS = /^ERR_SSL_(?:WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/;

const STEPS = {
  lookup: ['LOOKUP_FAILED', 'lookupTimeout', 'Looking up'],
  connect: ['CONNECT_FAILED', 'connectTimeout', 'Connecting to'],
  tunnel: ['PROXY_FAILED', 'connectTimeout', 'Tunnelling to'],
  tls: ['TLS_FAILED', 'handshakeTimeout', 'The TLS handshake with'],
} as const satisfies Record<string, readonly [ClientErrorCode, keyof ClientSettings, string]>;

/** One attempt to reach an origin. Rejects with a `ClientError`, and leaves nothing open if it does. */
export async function dial(
  destination: Destination,
  askProxy: AskProxy,
  signal: AbortSignal,
): Promise<DialledStream & { protocol: ClientProtocol }> {
  const { origin, settings } = destination;
  const { protocols } = settings;
  const reached = await reach(destination, askProxy, signal);
  if (origin.scheme === 'http')
    return { ...reached, protocol: protocols.length === 1 ? (protocols[0] as ClientProtocol) : 'http1' };
  const alpn = protocols.flatMap((protocol) => ALPN[protocol]);
  return closingOnFailure(reached, () =>
    step(destination, 'tls', signal, async (timed) => {
      const stream = await secure(reached.stream, origin.host, settings.tls, alpn, timed);
      const protocol = stream.alpnProtocol === 'h2' ? 'http2' : protocols.find((each) => each !== 'http2');
      if (protocol !== undefined) return { stream, hold: reached.hold, protocol };
      stream.destroy();
      throw new Error('the server does not offer HTTP/2');
    }),
  );
}

async function reach(destination: Destination, askProxy: AskProxy, signal: AbortSignal): Promise<DialledStream> {
  const { origin, settings } = destination;
  const proxy = settings.proxy.at(-1);
  if (proxy === undefined) return connectDirectly(destination, signal);
  const hop = destinationOfProxy(proxy, settings);
  if (!proxy.isSocks) return connectThrough(destination, askProxy(hop, endpointOf(origin)), signal);
  const reached = await reach(hop, askProxy, signal);
  await closingOnFailure(reached, () =>
    step(destination, 'tunnel', signal, (timed) => socksConnect(reached.stream, proxy, origin, timed)),
  );
  return reached;
}

/** A proxy inherits only the limits, `lenient` and the TCP options from the origin's settings, and is reached through the proxies listed before it. */
function destinationOfProxy(
  { origin, credentials, protocols, headers, tls }: ProxySettings,
  settings: ClientSettings,
): Destination {
  const pair = credentials && Buffer.concat([credentials.username, Buffer.from(':'), credentials.password]);
  const own = {
    ...(pair && { 'proxy-authorization': `Basic ${pair.toString('base64')}` }),
    ...headers,
  } as ClientSettings['headers'];
  const proxy = settings.proxy.slice(0, -1);
  return {
    origin,
    settings: { ...settings, protocols, tls, proxy, headers: own, retry: 0, cookieJar: undefined, version: 'HTTP/1.1' },
  };
}

async function connectDirectly(destination: Destination, signal: AbortSignal): Promise<DialledStream> {
  const { origin, settings } = destination;
  const { socketPath: path, localAddress, localPort, noDelay, keepAlive = settings.pingInterval } = settings;
  const addresses =
    path === undefined && !isIP(origin.host)
      ? await step(destination, 'lookup', signal, (timed) => lookUp(origin.host, settings, timed))
      : [origin.host];
  const tcp = { port: origin.port, localAddress, localPort, noDelay, ...keepAliveOptions(keepAlive) };
  const connectTo = (host: string) => {
    if (path !== undefined) return connect({ path, allowHalfOpen: true });
    if (!isUsable(host, settings)) throw new Error('it is not of the IP version that family or localAddress sets');
    return connect({ ...tcp, host, allowHalfOpen: true });
  };
  const stream = await step(destination, 'connect', signal, (timed) => race(addresses, connectTo, timed));
  return { stream, hold: (isHeld) => void (isHeld ? stream.ref() : stream.unref()) };
}

async function connectThrough(
  destination: Destination,
  { stream, close }: ReturnType<AskProxy>,
  signal: AbortSignal,
): Promise<DialledStream> {
  const tunnel = new Tunnel(stream, close).on('error', ignore);
  const reached = { stream: tunnel, hold: (isHeld: boolean) => tunnel.hold(isHeld) };
  await closingOnFailure(reached, () =>
    step(destination, 'tunnel', signal, async (timed) => {
      timed.addEventListener('abort', () => stream.cancel());
      let head = await stream.next();
      while (head?.type === 'inform') head = await stream.next();
      if (head?.type === 'upgrade') return;
      const status = head?.type === 'response' ? head.status : undefined;
      throw Object.assign(new Error(`the proxy answered ${status}, and opened no tunnel`), { status });
    }),
  );
  return reached;
}

async function closingOnFailure<T>({ stream }: DialledStream, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    stream.destroy();
    throw error;
  }
}

/** Runs one step under its timeout, publishes its phase events, and names the step in any error. */
async function step<T>(
  destination: Destination,
  name: keyof typeof STEPS,
  signal: AbortSignal,
  work: (timed: AbortSignal) => Promise<T>,
): Promise<T> {
  const [code, option, doing] = STEPS[name];
  const subject = `${doing} ${addressOf(destination, name)}`;
  const timed = new AbortController();
  const abort = () => timed.abort();
  const timer = new OneShotTimer(destination.settings[option], abort);
  signal.addEventListener('abort', abort);
  publishPhase(destination, `${name}_start`);
  try {
    signal.throwIfAborted();
    const result = await work(timed.signal);
    publishPhase(destination, `${name}_end`);
    return result;
  } catch (cause) {
    const { message, code: systemCode, status } = cause as NodeJS.ErrnoException & { status?: number };
    const error = timed.signal.aborted
      ? new ClientError('CONNECT_TIMEOUT', `${subject} took over ${destination.settings[option]} ms (${option})`)
      : new ClientError(
          code,
          `${subject} failed: ${NOT_TLS.test(systemCode ?? '') ? 'it does not speak TLS' : message || systemCode}`,
          { cause, status },
        );
    publishPhase(destination, `${name}_end`, undefined, status, error);
    throw error;
  } finally {
    timer.cancel();
    signal.removeEventListener('abort', abort);
  }
}

function addressOf({ origin, settings }: Destination, step: keyof typeof STEPS): string {
  if (step === 'connect') return settings.socketPath ?? endpointOf(origin);
  return step === 'tunnel' ? `${origin.authority} through ${settings.proxy.at(-1)?.origin.url}` : origin.authority;
}

/** Whether a retry would fail in the same way, because the fault is a certificate or a password and not the network. */
export function isPermanent({ code, status, cause }: ClientError): boolean {
  if (code === 'TLS_FAILED') return !/^E(?:CONNRESET|PIPE|TIMEDOUT)$/.test((cause as NodeJS.ErrnoException).code ?? '');
  if (code !== 'PROXY_FAILED') return false;
  if (!(cause instanceof ClientError)) return status !== undefined && status < 500;
  // The proxy was not reached, so the error from the connection to the proxy decides.
  return isPermanent(cause.cause instanceof ClientError ? cause.cause : cause);
}
