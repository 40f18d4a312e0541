import { eventChannel, OneShotTimer, type Process, parseOptions, Wait } from '../../runtime/internal.js';
import type { Address } from '../address.js';
import { ProxyHeaderError } from '../errors.js';
import type { ProxyHeader } from '../proxy/header.js';
import { parseProxyHeader } from '../proxy/parse.js';
import type { TlsInfo } from '../tls/options.js';
import { type TlsOptions, tlsSchema } from '../tls/options.js';
import { TlsServer } from '../tls/tls-server.js';
import type { Transport, TransportStream } from '../transport.js';
import type { Socket } from './types.js';

/** The steps that must succeed on a socket, in this order, before its protocol gets it. */
export interface HandshakePlan {
  readonly proxyHeader?: boolean;
  readonly transport?: Transport;
  readonly tls?: TlsServer | undefined;
  readonly timeout: number;
}

/** What a handshake needs of its socket. */
export interface HandshakeSocket extends Pick<Socket, 'peer' | 'read' | 'unread'> {
  readonly owner: Process;
  proxy: ProxyHeader | undefined;
  tls: TlsInfo | undefined;
  abandonHandshake: ((error: unknown) => void) | undefined;
  wrap(wrapper: (stream: TransportStream) => Promise<TransportStream>): Promise<void>;
  cut(): void;
}

/** Published on `remuda:listener:handshake_failed`. Such a failure is the peer's doing, so it is not logged. */
export interface HandshakeFailedEvent {
  readonly peer: Address;
  readonly stage: 'proxy' | 'transport' | 'tls';
  readonly error: unknown;
}

const publishFailure = eventChannel<HandshakeFailedEvent>('listener:handshake_failed');

export function isNeeded({ proxyHeader, transport, tls }: HandshakePlan): boolean {
  return proxyHeader === true || transport?.handshake !== undefined || tls !== undefined;
}

/** Runs the handshake in the socket's owner. Resolves with false, and closes the socket, if the handshake fails. */
export function runHandshake(socket: HandshakeSocket, plan: HandshakePlan): Promise<boolean> {
  const { peer } = socket;
  let stage: HandshakeFailedEvent['stage'] = plan.proxyHeader ? 'proxy' : 'tls';

  async function steps(): Promise<void> {
    const { transport, tls } = plan;
    if (plan.proxyHeader) await readProxyHeader(socket);
    if (transport?.handshake !== undefined) {
      stage = 'transport';
      await socket.wrap(async (stream) => (await transport.handshake?.(stream, socket.owner.signal)) ?? stream);
    }
    if (tls === undefined) return;
    stage = 'tls';
    const choice = await tls.choose(socket);
    await socket.wrap(async (plain) => {
      const { stream, info } = await tls.accept(plain, choice);
      socket.tls = info;
      return stream;
    });
  }

  return new Wait<boolean>(socket.owner, (wait) => {
    const fail = (error: unknown): void => {
      if (socket.abandonHandshake === undefined) return;
      wait.resolve(false);
      socket.cut();
      publishFailure({ peer, stage, error });
    };
    socket.abandonHandshake = fail;
    const timer = new OneShotTimer(plan.timeout, () => fail(new Error(`The handshake took over ${plan.timeout} ms`)));
    steps().then(() => wait.resolve(true), fail);
    return () => {
      socket.abandonHandshake = undefined;
      timer.cancel();
    };
  }).promise;
}

async function readProxyHeader(socket: HandshakeSocket): Promise<void> {
  let bytes: Buffer = Buffer.alloc(0);
  for (let { header, length } = parseProxyHeader(bytes); ; { header, length } = parseProxyHeader(bytes)) {
    if (header !== undefined) {
      socket.proxy = header;
      socket.unread(bytes.subarray(length));
      return;
    }
    // Once the length is known, wait for all of it, so that a slow header is not parsed again for each byte.
    const missing = length - bytes.length;
    const more = await socket.read(missing > 1 ? { length: missing } : undefined);
    if (more === undefined) throw new ProxyHeaderError('was cut short');
    bytes = Buffer.concat([bytes, more]);
  }
}

const servers = new WeakMap<TlsOptions, TlsServer>();

/** The server for a STARTTLS. Loading a key is slow, so it is done once for each options object. */
export function tlsServerFor(options: TlsOptions): TlsServer {
  const server = servers.get(options) ?? new TlsServer(parseOptions('upgradeToTls', tlsSchema, options));
  servers.set(options, server);
  return server;
}
