import type { Child, ChildOptions, ExitReason, Pid } from '../../../runtime/index.js';
import type { Address } from '../../../transports/address.js';
import type { ClientError } from '../errors.js';
import type { ClientOptions, ClientProtocol } from '../options.js';
import type { ClientStream, RequestOptions, Requests } from '../types.js';

/** The options of `open`. */
export interface ConnectionOptions extends ClientOptions, Omit<ChildOptions, 'shutdown'> {
  /** The process that is sent `up` and `down`. The connection reconnects for it unasked, and shuts down when it ends. */
  owner?: Pid;
}

/** What a connection's owner is sent. The two take turns. */
export type ConnectionMessage = { readonly connection: ClientConnection; readonly protocol: ClientProtocol } & (
  | { readonly type: 'up' }
  | {
      readonly type: 'down';
      readonly reason: ClientError;
      /** The streams that were cut, which the server may have acted on. */
      readonly killed: readonly ClientStream[];
      /** Those that it has said it did not. Each of either kind is then sent again, or gets its own error. */
      readonly unprocessed: readonly ClientStream[];
    }
);

/** How a connection stands. */
export interface ConnectionInfo {
  readonly origin: string;
  /** One that is `down` connects again at the next request. */
  readonly state: 'connecting' | 'up' | 'down' | 'closing' | 'ended';
  /** These three are defined while it is up. Through a proxy there are no addresses. */
  readonly protocol: ClientProtocol | undefined;
  readonly peer: Address | undefined;
  readonly local: Address | undefined;
  /** The proxies that it passes, without their credentials. */
  readonly proxies: readonly string[];
  readonly owner: Pid | undefined;
  /** The requests on the wire, and those that wait. */
  readonly active: number;
  readonly queued: number;
}

/** A process that keeps a connection to one origin. The handle is also a supervisor's child, and outlives restarts. */
export interface ClientConnection extends Requests<string>, Child {
  /** The latest process, which may have ended. */
  readonly pid: Pid;
  /** Resolves with the protocol once it is up, and rejects if it cannot be. */
  up(options?: { timeout?: number }): Promise<ClientProtocol>;
  info(): ConnectionInfo;
  setOwner(pid: Pid | undefined): void;
  /** Asks this origin, as a proxy, for a tunnel to `host:port`. */
  connect(endpoint: string, options?: RequestOptions): ClientStream;
  /** The bytes of a connection whose `protocols` is `['raw']`, both ways. A further call connects anew. */
  raw(options?: RequestOptions): ClientStream;
  /** Takes every message of this connection and its streams out of a mailbox. Default: the owner's. */
  flush(pid?: Pid): void;
  /** Takes no more requests, finishes those it has within `closeTimeout`, and ends. */
  shutdown(): Promise<ExitReason>;
  /** Ends at once. Its requests fail with `CLOSED`. */
  close(): void;
  /** Starts a new process if the last has ended. */
  start(): Promise<this>;
}
