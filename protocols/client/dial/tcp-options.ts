import { isIP } from 'node:net';
import { z } from 'zod';
import { duration } from '../../../runtime/internal.js';

/** The options of the client's TCP socket. With a proxy, that is the socket to the first proxy. */
export interface TcpOptions {
  /** The IP address to connect from. Only addresses of its family are tried. */
  localAddress?: string;
  /** The port to connect from. Default: the system chooses. */
  localPort?: number;
  /** Limits connecting to IPv4 or to IPv6. Default: 0, which allows both. */
  family?: 0 | 4 | 6;
  /** Whether to turn off Nagle's algorithm. Default: true. */
  noDelay?: boolean;
  /**
   * The silence before the first TCP keep-alive probe, in milliseconds. It is rounded up to whole seconds, and
   * `Infinity` turns the probes off. Default: `pingInterval`.
   */
  keepAlive?: number;
}

export const tcpShape = {
  localAddress: z
    .string()
    .refine((address) => isIP(address) !== 0, 'expected an IP address')
    .optional(),
  localPort: z.int().min(0).max(65_535).optional(),
  family: z.literal([0, 4, 6]).default(0),
  noDelay: z.boolean().default(true),
  keepAlive: duration.optional(),
};
