import type { Child, DrainOptions, DrainReport, Pid } from '../../runtime/index.js';
import type { Address } from '../address.js';
import type { Operator } from './connection-table.js';
import type { NewConnection } from './listener-state.js';
import type { TransportOptions } from './options.js';

/** A listener's lifecycle state. A `draining` listener may still have its port open, during the drain's `delay`. */
export type ListenerStatus = 'stopped' | 'running' | 'suspended' | 'draining';

/** A listener at one moment. It holds no key and no passphrase. */
export interface ListenerInfo<ProtocolOptions = unknown> {
  readonly id: string;
  readonly pid: Pid | undefined;
  readonly status: ListenerStatus;
  /** Undefined before the first start. */
  readonly address: Address | undefined;
  /** The transport's name, or `tls`. */
  readonly transport: string;
  readonly numAcceptors: number;
  readonly maxConnections: number;
  /** The connections that count towards the limit. */
  readonly activeConnections: number;
  /** The active connections, plus those that `removeConnection` took out of the count. */
  readonly allConnections: number;
  /** The sockets that are queued because the listener is at `maxConnections`. */
  readonly queuedConnections: number;
  /** During a drain: the milliseconds since it began, and its time limit. */
  readonly drain: { readonly elapsed: number; readonly limit: number } | undefined;
  readonly transportOptions: TransportOptions;
  readonly protocolOptions: ProtocolOptions;
}

/** A listener: both a child for a supervisor, and the handle on it. The handle stays valid across restarts. */
export interface Listener<ProtocolOptions = unknown> extends Child {
  /** The listener's supervisor, while it runs. */
  readonly pid: Pid | undefined;
  /** The port that it listens on. Throws before the first start. */
  readonly port: number;
  /** For a Unix socket, its path and the port 0. */
  readonly address: Address;
  readonly status: ListenerStatus;
  /** Whether the port is open and no drain has begun. This is what a readiness check should report. */
  readonly ready: boolean;
  info(): ListenerInfo<ProtocolOptions>;

  /** Starts it with no supervisor above it. */
  start(): Promise<this>;
  /** Closes the port, sends each connection `shutdown`, and kills any still alive after the `shutdown` timeout. */
  stop(): Promise<void>;
  /** Closes the port, and goes on serving every connection already made. */
  suspend(): Promise<void>;
  /** Opens the port again, with the transport options as they are now. */
  resume(): Promise<void>;
  /** Stops without losing a request, and reports how that went. A second call joins the first. */
  drain(options?: DrainOptions): Promise<DrainReport>;

  /** The number of connections that count towards `maxConnections`. */
  readonly connectionCount: number;
  /** Every live connection process. They can be monitored. */
  connections(): Pid[];
  acceptors(): Pid[];
  /** Sends `pid` a message for each new connection, for as long as `pid` lives. Returns the current connections. */
  watchConnections(pid: Pid<NewConnection>): Pid[];
  /**
   * Resolves when `connectionCount <operator> count` is true. If `signal` aborts, rejects with the signal's reason.
   * @example await web.waitForConnections('==', 0, { signal: AbortSignal.timeout(5000) });
   */
  waitForConnections(operator: Operator, count: number, options?: { signal?: AbortSignal }): Promise<void>;
  /** Stops counting a connection, such as a long-idle one, towards the limit. A stop or drain still includes it. */
  removeConnection(pid: Pid): void;

  readonly maxConnections: number;
  /** Takes effect at once. A lower limit closes nothing, and lets no connection in until the count is below it. */
  setMaxConnections(count: number): void;
  /** The options in force, defaults included, without certificates, keys and passphrases. */
  getTransportOptions(): TransportOptions;
  /**
   * Changes the given options for new connections. Options of the port itself apply when the port next opens. If any
   * option is invalid, this method throws and nothing changes.
   * @example web.setTransportOptions({ tls: { cert, key } });
   */
  setTransportOptions(changes: TransportOptions): void;
  getProtocolOptions(): ProtocolOptions;
  /** Applies to new connections only. */
  setProtocolOptions(options: ProtocolOptions): void;
}
