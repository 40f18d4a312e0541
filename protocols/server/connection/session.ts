import { shutdown } from '../../../runtime/internal.js';
import type { Address } from '../../../transports/address.js';
import type { OwnedSocket } from '../../../transports/socket/socket.js';
import type { TransportStream } from '../../../transports/transport.js';
import type { Fault } from '../../wire/http/fault.js';
import type { RequestHead } from '../../wire/http/request-head.js';
import type { SwitchCommand } from '../stream/commands.js';
import type { StreamSettings } from '../stream/limits.js';
import type { ServerStream, StreamWire } from '../stream/server-stream.js';
import type { Http2Options } from './http2/options.js';

export const CLIENT_LEFT = shutdown('closed');

/** The settings of a server that its connections read. */
export interface ConnectionSettings extends StreamSettings, Http2Options {
  readonly protocols: readonly ('http2' | 'http1')[];
  readonly handshakeTimeout: number;
  readonly maxKeepalive: number;
  readonly transformHeaderName?: ((name: string) => string) | undefined;
}

/** What a session needs of its connection. */
export interface SessionHost {
  readonly socket: OwnedSocket;
  readonly settings: ConnectionSettings;
  readonly peer: Address;
  /** Whether a further request must wait for a handler to end. */
  readonly isFull: boolean;
  openStream(wire: StreamWire, head: RequestHead): ServerStream;
  /** Answers a request that will not become a stream. */
  refuseEarly(wire: StreamWire, fault: Fault, method: string, target: string, head?: RequestHead): void;
  /**
   * Continues in HTTP/2, with `unread` as the first bytes. `upgrade` is the request that asked for the switch, if any.
   */
  switchToHttp2(unread: Buffer, upgrade?: { head: RequestHead; settings: Buffer }): void;
  /** Gives the socket to another protocol. The connection stays, as the parent of that protocol's process. */
  handOver(command: SwitchCommand, unread: Buffer): void;
  /** Runs another protocol on one of the connection's streams. */
  openTunnel(command: SwitchCommand, stream: TransportStream): void;
  /** Calls `run` in a later turn of the connection's process. */
  defer(run: () => void): void;
  /** Makes a callback for a timer or a socket, which defers `run` each time that it is called. */
  deferred(run: () => void): () => void;
}

/** Speaks one version of HTTP on a connection. */
export interface ServerSession extends Disposable {
  receive(data: Buffer): void;
  /** The client has closed its side. */
  receiveEnd(): void;
  /** Serves what the client has sent or is sending, then closes. */
  drain(idleGrace: number): void;
  /** Finishes the requests in progress, then closes. */
  stop(): void;
  /** Does any work that is no longer blocked. It is called after each message that the connection handles. */
  advance(): void;
}
