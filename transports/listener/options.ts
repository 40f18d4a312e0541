import { z } from 'zod';
import { duration, limit } from '../../runtime/options.js';
import { childShape, type Restart, type Shutdown } from '../../runtime/supervisor/child.js';
import type { SocketLimits } from '../socket.js';

/** The options that every listener takes, whatever its protocol. */
export interface ListenOptions extends Partial<SocketLimits> {
  /** 0 picks a free port, which the listener then keeps across restarts. */
  port: number;
  /** The address to listen on. Default: every interface. */
  host?: string;
  /** How many connections the kernel holds until they are accepted. Default: 1024. */
  backlog?: number;
  /** The most connections that are served at once. Default: 65,536. */
  maxConnections?: number;
  /** How many more wait, unread, for a place. Any beyond those are reset. Default: 1024. */
  maxQueued?: number;
  /** Default: 1. */
  numAcceptors?: number;
  /** The number of connection supervisors. Default: 1. */
  numConnsSups?: number;
  /** How long connections have to end when the listener stops, before they are killed. Default: 5000. */
  shutdown?: Shutdown;
  /** The listener's id under a supervisor, and its name in logs and reports. */
  id?: string;
  /** When a supervisor restarts the listener. Default: `permanent`. */
  restart?: Restart;
  /** Whether its end can end its supervisor. */
  significant?: boolean;
}

export const listenShape = {
  ...childShape,
  port: z.int().min(0).max(65_535),
  host: z.string().min(1).optional(),
  backlog: z.int().positive().default(1024),
  maxConnections: limit().default(65_536),
  maxQueued: limit(0).default(1024),
  numAcceptors: z.int().positive().default(1),
  numConnsSups: z.int().positive().default(1),
  sendTimeout: duration.default(30_000),
  maxSendQueue: limit().default(64 * 1024 * 1024),
  lingerTimeout: duration.default(1000),
  maxLingerTime: duration.default(30_000),
};

export type ListenSettings = z.output<z.ZodObject<typeof listenShape>>;
