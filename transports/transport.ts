import type * as net from 'node:net';
import type { Duplex } from 'node:stream';
import type { Address } from './address.js';

/** A connection as a transport gives it: any duplex stream of bytes, which may have a socket's addresses. */
export type TransportStream = Duplex &
  Partial<
    Pick<net.Socket, 'remoteAddress' | 'remotePort' | 'localAddress' | 'localPort' | 'bytesRead' | 'bytesWritten'>
  >;

/** Where and how to listen: the listener's options of the same names. */
export interface ListenRequest {
  readonly port?: number | undefined;
  readonly host?: string | undefined;
  readonly path?: string | undefined;
  readonly fd?: number | undefined;
  readonly backlog: number;
  readonly ipv6Only: boolean;
  readonly noDelay: boolean;
  readonly keepAlive: number;
}

/** An open port. */
export interface Listening {
  readonly address: Address;
  /** Node's server, if there is one. */
  readonly server?: net.Server;
  /** True if the port cannot be reopened, so that a suspension or a restart must leave it open. */
  readonly singleUse?: boolean;
  /** Stops accepting, and leaves accepted connections alone. */
  close(): void;
}

/**
 * A source of connections. It only supplies streams: ownership, active mode, backpressure, timeouts, the PROXY header
 * and TLS are the same over every transport.
 */
export interface Transport {
  readonly name: string;
  /** Calls `accept` with each new stream. The stream must be unread, and must stay writable after the peer's end. */
  listen(request: ListenRequest, accept: (stream: TransportStream) => void): Promise<Listening>;
  /**
   * Prepares a stream, in the connection's process and within `handshakeTimeout`, and returns it or a stream that wraps
   * it. A rejection closes the connection quietly.
   */
  handshake?(stream: TransportStream, signal: AbortSignal): Promise<TransportStream>;
}

/** Closes the stream with a TCP reset if it supports one, so that the peer sees a failure and not a normal end. */
export function reset(stream: TransportStream): void {
  try {
    if (!stream.destroyed && !stream.writableEnded) (stream as Partial<net.Socket>).resetAndDestroy?.();
  } catch {
    // Only TCP can be reset.
  }
  stream.destroy();
}
