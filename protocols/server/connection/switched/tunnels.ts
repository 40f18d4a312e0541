import type { ExitReason } from '../../../../runtime/index.js';
import { type Process, shutDown } from '../../../../runtime/internal.js';
import { serveOf, spawnProtocol } from '../../../../transports/listener/protocol.js';
import { OwnedSocket } from '../../../../transports/socket/socket.js';
import type { DrainPlan } from '../../../../transports/socket/types.js';
import type { TransportStream } from '../../../../transports/transport.js';
import type { Switch } from '../../stream/server-stream.js';
import type { ConnectionSettings } from '../session.js';

/**
 * The processes that run other protocols for a connection. Each has a socket: the connection's own in HTTP/1.1, and a
 * socket that wraps a stream in HTTP/2.
 */
export class Tunnels implements Disposable {
  readonly processes = new Set<Process>();
  readonly #parent: Process;
  readonly #settings: ConnectionSettings;
  /** The sockets that wrap HTTP/2 streams. Such a socket outlives its process until its last bytes are sent. */
  #sockets: Set<OwnedSocket> | undefined = undefined;

  constructor(parent: Process, settings: ConnectionSettings) {
    this.#parent = parent;
    this.#settings = settings;
  }

  start(socket: OwnedSocket, { protocol, options, errorContext }: Switch): void {
    const process = spawnProtocol(this.#parent, socket, serveOf(protocol, options));
    process.errorContext = errorContext;
    this.processes.add(process);
    socket.handTo(process);
  }

  socketOver(stream: TransportStream, outer: OwnedSocket): OwnedSocket {
    const { peer, local, tls, proxy } = outer;
    const ends = {
      remoteAddress: peer.address,
      remotePort: peer.port,
      localAddress: local.address,
      localPort: local.port,
    };
    const socket = new OwnedSocket(Object.assign(stream, ends), this.#parent, this.#settings);
    socket.tls = tls;
    socket.proxy = proxy;
    socket.onClosed = () => this.#sockets?.delete(socket);
    this.#sockets ??= new Set();
    this.#sockets.add(socket);
    return socket;
  }

  drain(plan: DrainPlan): void {
    for (const socket of this.#sockets ?? []) socket.beginDrain(plan);
  }

  stop(reason: ExitReason): void {
    shutDown(this.#parent, [...this.processes], this.#settings.shutdownTimeout, reason);
  }

  /** Cuts every tunnel, because the connection that carried their streams is lost. */
  cut(): void {
    for (const socket of this.#sockets ?? []) socket.cut();
  }

  [Symbol.dispose](): void {
    for (const process of this.processes) process.kill();
    this.cut();
  }
}
