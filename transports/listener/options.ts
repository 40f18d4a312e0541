import { z } from 'zod';
import { type ChildOptions, OptionsError, type Shutdown } from '../../runtime/index.js';
import { callback, childShape, duration, limit } from '../../runtime/internal.js';
import type { SocketLimits } from '../socket/types.js';
import { tcp } from '../tcp.js';
import { type TlsOptions, tlsSchema } from '../tls/options.js';
import type { Listening, Transport } from '../transport.js';
import { alarmsSchema, type ConnectionAlarm } from './alarms.js';

/** The options that every listener takes, whatever its protocol. It needs one of `port`, `path` and `fd`. */
export interface ListenOptions extends Partial<SocketLimits>, ChildOptions {
  /** 0 picks a free port, which the listener then keeps across restarts. */
  port?: number;
  /** The address to listen on, IPv4 or IPv6. Default: every interface. */
  host?: string;
  /** A Unix socket. A file that a dead server left there is replaced. */
  path?: string;
  /** The file descriptor of an already bound socket, inherited from the parent program. */
  fd?: number;
  /** Whether listening on `::` accepts only IPv6, and not IPv4 too. Default: false. */
  ipv6Only?: boolean;
  /** How many connections the kernel holds until they are accepted. Default: 1024. */
  backlog?: number;
  /** Whether small writes leave at once (TCP_NODELAY). Default: true. */
  noDelay?: boolean;
  /** The idle time after which the kernel sends TCP keep-alive probes, in milliseconds. Default: never. */
  keepAlive?: number;
  /** Where connections come from. Default: `tcp`. */
  transport?: Transport;
  /** Runs each time that the port has opened, before any connection is served. If it throws, the start fails. */
  postListen?(listening: Listening): unknown;

  /** Serves TLS. */
  tls?: TlsOptions;
  /** Whether every connection must start with a PROXY header, of version 1 or 2. Default: false. */
  proxyHeader?: boolean;
  /** How long the PROXY header and the TLS handshake may take together. Default: 5000. */
  handshakeTimeout?: number;

  /** The most connections that are served at once. Default: 65,536. */
  maxConnections?: number;
  /**
   * How many connections over `maxConnections` may wait, unread, in a queue. Further connections are reset, so 0
   * refuses them at once. Default: 1024.
   */
  maxQueued?: number;
  /** How long a connection may wait in the queue before it is reset. Default: 30,000. */
  maxQueueTime?: number;
  /** Callbacks for when the number of connections is high, by name. */
  alarms?: Readonly<Record<string, ConnectionAlarm>>;
  /** The age at which a connection is drained, so that its client finds another server. Default: never. */
  maxConnectionAge?: number;
  /**
   * The largest fraction of that age to subtract at random, so that connections do not drain together. Default: 0.1.
   */
  maxConnectionAgeJitter?: number;
  /** How long a connection that has reached its maximum age has to finish before it is killed. Default: no limit. */
  maxConnectionAgeGrace?: number;

  /** The number of acceptor processes. Default: 1. */
  numAcceptors?: number;
  /** The number of connection supervisors. Default: 1. */
  numConnsSups?: number;
  /** How long connections have to end when the listener stops, before they are killed. Default: 5000. */
  shutdown?: Shutdown;
}

/** The options that can be changed while a listener exists. */
export type TransportOptions = Omit<ListenOptions, 'id' | 'restart' | 'significant' | 'startTimeout'>;

export const listenShape = {
  ...childShape,
  port: z.int().min(0).max(65_535).optional(),
  host: z.string().min(1).optional(),
  path: z.string().min(1).optional(),
  fd: z.int().min(0).optional(),
  ipv6Only: z.boolean().default(false),
  backlog: z.int().positive().default(1024),
  noDelay: z.boolean().default(true),
  keepAlive: duration.default(Infinity),
  transport: z
    .custom<Transport>(
      (value) => typeof (value as Partial<Transport> | null)?.listen === 'function',
      'expected a transport',
    )
    .default(() => tcp),
  postListen: callback<(listening: Listening) => unknown>().optional(),
  tls: tlsSchema.optional(),
  proxyHeader: z.boolean().default(false),
  handshakeTimeout: duration.default(5000),
  maxConnections: limit(0).default(65_536),
  maxQueued: limit(0).default(1024),
  maxQueueTime: duration.default(30_000),
  alarms: alarmsSchema.default({}),
  maxConnectionAge: duration.default(Infinity),
  maxConnectionAgeJitter: z.number().min(0).max(1).default(0.1),
  maxConnectionAgeGrace: duration.default(Infinity),
  numAcceptors: z.int().positive().default(1),
  numConnsSups: z.int().positive().default(1),
  sendTimeout: duration.default(30_000),
  maxSendQueue: limit().default(64 * 1024 * 1024),
  lingerTimeout: duration.default(1000),
  maxLingerTime: duration.default(30_000),
};

export type ListenSettings = z.output<z.ZodObject<typeof listenShape>>;

export function checkAddressOptions(component: string, { transport, port, host, path, fd }: ListenSettings): void {
  if (transport !== tcp) return;
  if ([port, path, fd].filter((each) => each !== undefined).length !== 1) {
    throw new OptionsError(`${component}: give exactly one of the options "port", "path" and "fd"`);
  }
  if (host !== undefined && port === undefined) throw new OptionsError(`${component}: option "host" goes with "port"`);
}
