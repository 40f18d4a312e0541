import { builtins, describeError, ignore, type Process, unowned } from '../../runtime/internal.js';
import type { Address } from '../address.js';
import { ListenError } from '../errors.js';
import { type Listening, reset, type TransportStream } from '../transport.js';
import { ListeningSocket } from './listening-socket.js';
import type { ListenSettings } from './options.js';

/** A listener's port. This object persists while the listening socket is closed and reopened. */
export class Port {
  /** Defined while the port is accepting connections. */
  socket: ListeningSocket | undefined;
  /** The current address, or the most recent one if the port is closed. */
  address: Address | undefined;
  /** While this is true, a restart inside the tree leaves the port closed. */
  suspended = false;
  /** The port number that was requested when `address` was bound. */
  #requested: number | undefined;
  /** A port that cannot be reopened, such as an inherited `fd`. It stays open when `socket` is closed or replaced. */
  #kept: Listening | undefined;
  #spentFd: number | undefined;

  /** Opens the port. It closes when `owner` ends. */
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

  /** Permanently closes a single-use port that was kept open. */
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
    // Cluster workers share a port by asking the primary for the same number, so a worker must keep asking for 0.
    const same = port === 0 && this.#requested === 0 && !builtins.cluster.isWorker ? this.address?.port : port;
    const accept = (stream: TransportStream): void => {
      stream.on('error', ignore);
      if (this.socket === undefined) reset(stream);
      else this.socket.arrive(stream);
    };
    // Every connection inherits the async context of its server, so the server must be created outside any process.
    return unowned(() =>
      transport.listen({ port: same, host, path, fd, backlog, ipv6Only, noDelay, keepAlive }, accept),
    );
  }

  #keep(listening: Listening, socket: ListeningSocket, { fd }: ListenSettings): void {
    this.#kept = listening;
    this.#spentFd = fd;
    // A kept port must not keep Node alive while it serves no connections.
    listening.server?.ref();
    socket.hold(() => listening.server?.unref());
  }
}
