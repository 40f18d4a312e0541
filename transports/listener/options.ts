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
  /** A socket that is bound already, inherited from the program that started this one. */
  fd?: number;
  /** Whether `::` leaves IPv4 alone. Default: false. */
  ipv6Only?: boolean;
  /** How many connections the kernel holds until they are accepted. Default: 1024. */
  backlog?: number;
  /** Whether small writes leave at once (TCP_NODELAY). Default: true. */
  noDelay?: boolean;
  /** The silence after which the kernel begins to probe the peer, in milliseconds. Default: never. */
  keepAlive?: number;
  /** Where connections come from. Default: `tcp`. */
  transport?: Transport;
  /** Runs each time that the port has opened, before any connection is served. If it throws, the start fails. */
  postListen?(listening: Listening): unknown;

  /** Serves TLS. */
  tls?: TlsOptions;
  /** Expects a PROXY header, of either version, first on every connection. Default: false. */
  proxyHeader?: boolean;
  /** How long the PROXY header and the TLS handshake may take together. Default: 5000. */
  handshakeTimeout?: number;

  /** The most connections that are served at once. Default: 65,536. */
  maxConnections?: number;
  /** How many more wait, unread, for a place. Any beyond those are reset, so 0 refuses at once. Default: 1024. */
  maxQueued?: number;
  /** How long one may wait, before it is reset. Default: 30,000. */
  maxQueueTime?: number;
  /** Callbacks for when the number of connections is high, by name. */
  alarms?: Readonly<Record<string, ConnectionAlarm>>;
  /** The age at which a connection is drained, so that its client finds another server. Default: never. */
  maxConnectionAge?: number;
  /** The share of that age that may be taken off at random, so that connections do not go in step. Default: 0.1. */
  maxConnectionAgeJitter?: number;
  /** How long it then has to finish, before it is killed. Default: no limit. */
  maxConnectionAgeGrace?: number;

  /** Default: 1. */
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

export function checkPlace(component: string, { transport, port, host, path, fd }: ListenSettings): void {
  if (transport !== tcp) return;
  if ([port, path, fd].filter((each) => each !== undefined).length !== 1) {
    throw new OptionsError(`${component}: give exactly one of the options "port", "path" and "fd"`);
  }
  if (host !== undefined && port === undefined) throw new OptionsError(`${component}: option "host" goes with "port"`);
}
