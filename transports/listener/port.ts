import cluster from 'node:cluster';
import { describeError, ignore, type Process, unowned } from '../../runtime/internal.js';
import type { Address } from '../address.js';
import { ListenError } from '../errors.js';
import { type Listening, reset, type TransportStream } from '../transport.js';
import { ListeningSocket } from './listening-socket.js';
import type { ListenSettings } from './options.js';

/** A listener's place on the network, through every opening and closing. */
export class Port {
  /** Defined while connections are being taken. */
  socket: ListeningSocket | undefined;
  /** Where it is or last was. */
  address: Address | undefined;
  /** While true, a restart inside the tree leaves it closed. */
  suspended = false;
  /** The port that was asked for when `address` was got. */
  #requested: number | undefined;
  /** A port that cannot be opened twice, which stays open while `socket` comes and goes. */
  #kept: Listening | undefined;
  #spentFd: number | undefined;

  /** Opens it on behalf of `owner`, with which it closes. */
  async open(owner: Process, settings: ListenSettings): Promise<void> {
    // The supervisor of a killed listener may not have had its turn to close the port yet.
    this.socket?.[Symbol.dispose]();
    if (this.suspended) return;
    if (settings.fd !== this.#spentFd) this.release();
    const socket = owner.own(
      new ListeningSocket(() => {
        if (this.socket === socket) this.socket = undefined;
      }),
    );
    this.socket = socket;
    const listening = this.#kept ?? (await this.#listen(settings));
    if (listening.singleUse) this.#keep(listening, socket, settings);
    else socket.hold(() => listening.close());
    this.address = listening.address;
    this.#requested = settings.port;
    try {
      if (owner.alive) await settings.postListen?.(listening);
    } catch (cause) {
      throw new ListenError('LISTEN_FAILED', `postListen failed: ${describeError(cause)}`, { cause });
    }
  }

  /** Closes for good a port that was kept. */
  release(): void {
    this.#kept?.close();
    this.#kept = undefined;
  }

  #listen({
    transport,
    port,
    host,
    path,
    fd,
    backlog,
    ipv6Only,
    noDelay,
    keepAlive,
  }: ListenSettings): Promise<Listening> {
    if (fd !== undefined && fd === this.#spentFd) {
      throw new ListenError(
        'LISTEN_FAILED',
        `Descriptor ${fd} was closed when the listener stopped, and cannot be used again`,
      );
    }
    // Workers share a port by asking the primary for the same number, which must then stay 0.
    const same = port === 0 && this.#requested === 0 && !cluster.isWorker ? this.address?.port : port;
    const accept = (stream: TransportStream): void => {
      stream.on('error', ignore);
      if (this.socket === undefined) reset(stream);
      else this.socket.arrive(stream);
    };
    // Every connection inherits the async context of its server, so that must be no process's.
    return unowned(() =>
      transport.listen({ port: same, host, path, fd, backlog, ipv6Only, noDelay, keepAlive }, accept),
    );
  }

  #keep(listening: Listening, socket: ListeningSocket, { fd }: ListenSettings): void {
    this.#kept = listening;
    this.#spentFd = fd;
    // While nothing is served from it, it must not keep Node alive.
    listening.server?.ref();
    socket.hold(() => listening.server?.unref());
  }
}
