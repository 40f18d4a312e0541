/** One end of a connection. */
export interface Address {
  readonly address: string;
  readonly port: number;
}

/** What a socket sends to the process that owns it. */
export type SocketMessage =
  /** Bytes, in active mode. */
  | { readonly type: 'data'; readonly socket: Socket; readonly data: Buffer }
  /** The count given to `setActive` is used up. */
  | { readonly type: 'passive'; readonly socket: Socket }
  /** In active mode, after the last bytes: the peer has closed its side. Ours can still send. */
  | { readonly type: 'end'; readonly socket: Socket }
  /** To a socket that was ever active: it is closed both ways, by a failure if there is an `error`. */
  | { readonly type: 'closed'; readonly socket: Socket; readonly error: Error | undefined }
  /** The listener is draining: finish what is in hand, and end. */
  | { readonly type: 'drain'; readonly socket: Socket };

/**
 * A connection that belongs to a process, and closes when that ends. It starts in passive mode, where the owner
 * pulls bytes with `read` or `for await`; `setActive` has them delivered as messages instead.
 */
export interface Socket extends AsyncIterable<Buffer> {
  readonly peer: Address;
  readonly local: Address;
  /** Aborts when the listener begins to drain. The owner also gets a `drain` message. */
  readonly draining: AbortSignal;
  /**
   * Delivers bytes as `data` messages: always (`true`), the next piece only (`'once'`), that many pieces more (a
   * number), or not at all (`false`). Whatever the mode, at most 16 wait in the mailbox, and then the peer waits.
   */
  setActive(mode: boolean | 'once' | number): void;
  /**
   * Resolves with the next bytes, exactly `length` of them if that is given, or with `undefined` once the peer has
   * closed its side or the connection is lost. Rejects with `READ_TIMEOUT` after `timeout` milliseconds.
   */
  read(options?: { length?: number; timeout?: number }): Promise<Buffer | undefined>;
  /**
   * Queues bytes, or text as UTF-8. Await it to go no faster than the peer reads. Resolves with false if the socket is
   * closed, and never rejects for the peer's doing. The bytes are not copied, so do not change them afterwards.
   */
  send(data: string | Uint8Array): Promise<boolean>;
  /** Sends what is queued, then closes. Resolves when the socket is closed. */
  close(): Promise<void>;
  /** Closes at once, and drops what is queued. */
  destroy(): void;
}
