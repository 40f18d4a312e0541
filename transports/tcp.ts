import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import * as net from 'node:net';
import { log } from '../runtime/internal.js';
import type { Address } from './address.js';
import { ListenError } from './errors.js';
import { keepAliveOptions } from './keep-alive.js';
import type { ListenRequest, Transport } from './transport.js';

/** The size of `sun_path`, minus its NUL. Node would silently truncate a longer path. */
const LONGEST_PATH = process.platform === 'linux' ? 107 : 103;
/** Accept errors come in floods, so at most one is logged in this many milliseconds. */
const LOG_EVERY = 10_000;

/** The default transport: TCP on a `port`, a Unix socket at a `path`, or either on an inherited `fd`. */
export const tcp: Transport = {
  name: 'tcp',

  async listen(request, accept) {
    const { noDelay, keepAlive, fd } = request;
    const server = net.createServer(
      {
        pauseOnConnect: true,
        allowHalfOpen: true,
        noDelay,
        ...keepAliveOptions(keepAlive),
      },
      accept,
    );
    try {
      await bindReclaiming(server, request);
    } catch (error) {
      throw explain(error as NodeJS.ErrnoException, request);
    }
    let loggedAt = -Infinity;
    server.on('error', (error) => {
      if (performance.now() - loggedAt < LOG_EVERY) return;
      loggedAt = performance.now();
      log('warn', { err: error }, `${describe(request)} could not accept a connection, and keeps trying`);
    });
    return { address: addressOf(server), server, singleUse: fd !== undefined, close: () => server.close() };
  },
};

async function bind(server: net.Server, { port, host, path, fd, backlog, ipv6Only }: ListenRequest): Promise<void> {
  if (fd !== undefined) server.listen({ fd }, backlog);
  else server.listen(path === undefined ? { port, host, backlog, ipv6Only } : { path, backlog });
  await once(server, 'listening');
}

/** Binds, first removing a stale Unix socket file: one that a killed server left behind and nothing listens on. */
async function bindReclaiming(server: net.Server, request: ListenRequest): Promise<void> {
  const { path } = request;
  if (path !== undefined && process.platform !== 'win32' && Buffer.byteLength(path) > LONGEST_PATH) {
    throw new Error(`its path is over ${LONGEST_PATH} bytes long`);
  }
  // Check before binding, instead of retrying after a failure: cluster workers share a socket only if each has asked
  // for it the same number of times.
  if (path !== undefined && (await isStale(path))) await unlink(path);
  await bind(server, request);
}

async function isStale(path: string): Promise<boolean> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return false;
  const probe = net.connect(path);
  const refusal = await once(probe, 'connect').then(
    () => undefined,
    (error: NodeJS.ErrnoException) => error.code,
  );
  probe.destroy();
  return refusal === 'ECONNREFUSED';
}

function addressOf(server: net.Server): Address {
  const bound = server.address();
  if (typeof bound === 'object' && bound?.port !== undefined) return { address: bound.address, port: bound.port };
  return { address: typeof bound === 'string' ? bound : '', port: 0 };
}

function describe({ port, host, path, fd }: ListenRequest): string {
  if (fd !== undefined) return `Descriptor ${fd}`;
  return path === undefined ? `Port ${port} on ${host ?? 'all interfaces'}` : `The socket ${path}`;
}

function explain(cause: NodeJS.ErrnoException, request: ListenRequest): ListenError {
  const place = describe(request);
  switch (cause.code) {
    case 'EADDRINUSE':
      return new ListenError('ADDRESS_IN_USE', `${place} is taken; stop what holds it or choose another`, { cause });
    case 'EACCES': {
      const advice = request.path === undefined ? 'choose a port above 1023' : 'its folder must exist and be writable';
      return new ListenError('ACCESS_DENIED', `${place} may not be opened; ${advice}`, { cause });
    }
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return new ListenError('ADDRESS_NOT_AVAILABLE', `The host "${request.host}" is no address of this machine`, {
        cause,
      });
    default:
      return new ListenError('LISTEN_FAILED', `${place} could not be opened: ${cause.message}`, { cause });
  }
}
