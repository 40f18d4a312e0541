import * as net from 'node:net';
import { log } from '../runtime/logger.js';
import { unowned } from '../runtime/process/ownership.js';
import { ListenError } from './errors.js';
import type { Address } from './socket-types.js';

export interface TcpOptions {
  readonly port: number;
  readonly host?: string | undefined;
  readonly backlog: number;
}

/** Opens a listening socket. Connections arrive unread, and stay open when the peer closes only its side. */
export function listenTcp({ port, host, backlog }: TcpOptions): Promise<net.Server> {
  // Every connection inherits the async context of its server, so that must be no process's.
  return unowned(
    () =>
      new Promise((resolve, reject) => {
        const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
        server.on('error', (error) => {
          if (server.listening) log('warn', { err: error }, `Port ${port} could not accept a connection`);
          else reject(explain(error, port, host));
        });
        server.listen({ port, host, backlog }, () => resolve(server));
      }),
  );
}

export function addressOf(server: net.Server): Address {
  const { address, port } = server.address() as net.AddressInfo;
  return { address, port };
}

export function formatAddress({ address, port }: Address): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

function explain(cause: NodeJS.ErrnoException, port: number, host: string | undefined): ListenError {
  const place = `Port ${port} on ${host ?? 'all interfaces'}`;
  switch (cause.code) {
    case 'EADDRINUSE':
      return new ListenError('ADDRESS_IN_USE', `${place} is taken; stop what holds it or choose another`, { cause });
    case 'EACCES':
      return new ListenError('ACCESS_DENIED', `${place} needs privileges; choose a port above 1023`, { cause });
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return new ListenError('ADDRESS_NOT_AVAILABLE', `The host "${host}" is no address of this machine`, { cause });
    default:
      return new ListenError('LISTEN_FAILED', `${place} could not be opened: ${cause.message}`, { cause });
  }
}
