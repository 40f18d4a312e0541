import type { Child, ChildOptions, ExitReason, Pid } from '../../../runtime/index.js';
import type { Address } from '../../../transports/address.js';
import type { ClientError } from '../errors.js';
import type { ClientOptions, ClientProtocol } from '../options.js';
import type { ClientStream, RequestOptions, Requests } from '../types.js';

/** The options of `open`. */
export interface ConnectionOptions extends ClientOptions, Omit<ChildOptions, 'shutdown'> {
  /**
   * The process that is sent `up` and `down`. While it lives, the connection reconnects even with no request waiting.
   * When it ends, the connection shuts down.
   */
  owner?: Pid;
}

/** The messages sent to a connection's owner. `up` and `down` alternate. */
export type ConnectionMessage = { readonly connection: ClientConnection; readonly protocol: ClientProtocol } & (
  | { readonly type: 'up' }
  | {
      readonly type: 'down';
      readonly reason: ClientError;
      /** The interrupted streams that the server may have processed. */
      readonly killed: readonly ClientStream[];
      /**
       * The streams that the server said it did not process. Each stream in either list is then retried, or gets its
       * own error.
       */
      readonly unprocessed: readonly ClientStream[];
    }
);

/** The state of a connection. */
export interface ConnectionInfo {
  readonly origin: string;
  /** A connection that is `down` connects again at the next request. */
  readonly state: 'connecting' | 'up' | 'down' | 'closing' | 'ended';
  /** `protocol`, `peer` and `local` are defined while the connection is up. Through a proxy there are no addresses. */
  readonly protocol: ClientProtocol | undefined;
  readonly peer: Address | undefined;
  readonly local: Address | undefined;
  /** The URLs of the proxies that the connection goes through, without their credentials. */
  readonly proxies: readonly string[];
  readonly owner: Pid | undefined;
  /** The number of requests in flight. */
  readonly active: number;
  /** The number of requests that wait to be sent. */
  readonly queued: number;
}

/** A process that keeps a connection to one origin. The handle is also a supervisor's child, and outlives restarts. */
export interface ClientConnection extends Requests<string>, Child {
  /** The latest process, which may have ended. */
  readonly pid: Pid;
  /** Resolves with the protocol once the connection is up, and rejects if it cannot connect. */
  up(options?: { timeout?: number }): Promise<ClientProtocol>;
  /**
   * Sends an HTTP/2 PING once the connection is up, and resolves with the round-trip time in milliseconds. Rejects with
   * `UNSUPPORTED` in any other protocol. The `timeout`, 30,000 by default, includes the wait for the connection.
   */
  ping(options?: { timeout?: number }): Promise<number>;
  /** Describes the connection as it is now. */
  info(): ConnectionInfo;
  /** Makes another process the connection's owner. */
  setOwner(pid: Pid | undefined): void;
  /** Asks this origin, as a proxy, for a tunnel to `host:port`. */
  connect(endpoint: string, options?: RequestOptions): ClientStream;
  /** Opens a two-way byte stream on a connection whose `protocols` is `['raw']`. Each further call connects again. */
  raw(options?: RequestOptions): ClientStream;
  /** Takes every message of this connection and its streams out of a mailbox. Default: the owner's. */
  flush(pid?: Pid): void;
  /** Refuses new requests, gives pending ones `closeTimeout` to finish, and ends. */
  shutdown(): Promise<ExitReason>;
  /** Ends at once. Its requests fail with `CLOSED`. */
  close(): void;
  /** Starts a new process if the last has ended. */
  start(): Promise<this>;
}
