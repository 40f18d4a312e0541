import type { FileHandle } from 'node:fs/promises';
import type { DrainOptions, Pid } from '../../runtime/index.js';
import type { Address } from '../address.js';
import type { ProxyHeader } from '../proxy/header.js';
import type { TlsInfo, TlsOptions } from '../tls/options.js';

/** The options of `socket.sendFile`. */
export interface SendFileOptions {
  /** Where in the file to begin. Default: 0. */
  offset?: number;
  /** How many bytes to send. Default: all that follow. */
  length?: number;
  /** How many are read at a time. Default: 65,536. */
  chunkSize?: number;
}

/** What a socket sends to the process that owns it. */
export type SocketMessage =
  /** Bytes, in active mode. */
  | { readonly type: 'data'; readonly socket: Socket; readonly data: Buffer }
  /** The count given to `setActive` is used up. */
  | { readonly type: 'passive'; readonly socket: Socket }
  /** In active mode, after the last bytes: the peer has closed its side. Ours can still send. */
  | { readonly type: 'end'; readonly socket: Socket }
  /** The socket has closed in both directions; `error` is set if it failed. Sent only if the socket was ever active. */
  | { readonly type: 'closed'; readonly socket: Socket; readonly error: Error | undefined }
  /** The listener is draining. The owner should finish its current work and end. */
  | { readonly type: 'drain'; readonly socket: Socket };

/**
 * A connection that belongs to a process, and closes when that process ends. It starts in passive mode, where the owner
 * pulls bytes with `read` or `for await`. Call `setActive` to receive the bytes as messages instead.
 */
export interface Socket extends AsyncIterable<Buffer> {
  readonly peer: Address;
  readonly local: Address;
  /** What a load balancer reported about the client, if the listener has `proxyHeader`. `peer` is then the balancer. */
  readonly proxy: ProxyHeader | undefined;
  /** What the TLS handshake agreed, if there was one. */
  readonly tls: TlsInfo | undefined;
  /** Whether it can still send. */
  readonly isOpen: boolean;
  /** Aborts when the listener begins to drain. The owner also gets a `drain` message. */
  readonly draining: AbortSignal;
  /** Calls back when the listener begins to drain, or at once if it has. */
  whenDraining(callback: () => unknown): void;
  /**
   * Delivers bytes as `data` messages: always (`true`), for the next chunk only (`'once'`), for that many more chunks
   * (a number), or not at all (`false`). In every mode at most 16 `data` messages wait in the mailbox; after that,
   * backpressure slows the peer.
   */
  setActive(mode: boolean | 'once' | number): void;
  /**
   * Resolves with the next bytes, exactly `length` of them if that is given, or with `undefined` once the peer has
   * closed its side or the connection is lost. Rejects with `READ_TIMEOUT` after `timeout` milliseconds.
   */
  read(options?: { length?: number; timeout?: number }): Promise<Buffer | undefined>;
  /**
   * Queues bytes, or text as UTF-8. Await the result to send no faster than the peer reads. Resolves with false if the
   * socket is closed, and never rejects because of the peer. The bytes are not copied, so do not change them
   * afterwards. With a `timeout`, it waits until the kernel has all the bytes, and closes the socket if that takes too
   * long.
   */
  send(data: string | Uint8Array, options?: { timeout?: number }): Promise<boolean>;
  /**
   * Sends a file or part of a file. Await the result before the next send. Resolves with the number of bytes sent,
   * which is less than requested if the file ends or the socket closes first.
   */
  sendFile(file: string | URL | FileHandle, options?: SendFileOptions): Promise<number>;
  /** Puts bytes back, to be the next that are read. */
  unread(bytes: Uint8Array): void;
  /**
   * Closes one direction. `write`, the default, ends our side after the queued bytes. `read` discards further input.
   */
  shutdown(side?: 'write' | 'read'): void;
  /** Makes `pid` the owner. The mode is kept, and the socket's pending messages move to the new owner's mailbox. */
  handTo(pid: Pid): void;
  /**
   * Begins TLS as the server, as STARTTLS does, in passive mode. Resolves with false, and closes the socket, if the
   * handshake fails. Pass the same object each time: its files are loaded once.
   */
  upgradeToTls(options: TlsOptions): Promise<boolean>;
  /** Sends what is queued, then closes. Resolves when the socket is closed. */
  close(): Promise<void>;
  /** Closes at once, and drops what is queued. */
  destroy(): void;
}

/** The limits of one socket. Times are in milliseconds. */
export interface SocketLimits {
  /** How long the peer may read nothing while bytes wait for it. Default: 30,000. */
  readonly sendTimeout: number;
  /** The most bytes that sends may queue without being awaited. Beyond this, the socket is closed. Default: 64 MiB. */
  readonly maxSendQueue: number;
  /** How long a closing socket waits for a silent peer to close too. Default: 1000. */
  readonly lingerTimeout: number;
  /** How long a closing socket discards what a peer keeps sending. Default: 30,000. */
  readonly maxLingerTime: number;
}

/** The timing of a drain for one connection. */
export interface DrainPlan extends Required<Pick<DrainOptions, 'idleGrace'>> {
  /** How long this connection's long-lived handlers may continue. The drain's `spread` staggers this value. */
  readonly endAfter: number;
  /** How long such a handler may then wait for its client's last messages. */
  readonly replyGrace?: number;
}

/** Receives a socket's events synchronously, without waiting behind other messages in the owner's mailbox. */
export interface SocketWatcher {
  onDrain(): void;
  /** The peer has closed its side, or the socket has closed. */
  onGone(): void;
}
