import { z } from 'zod';
import type { ChildOptions } from '../../../runtime/index.js';
import { duration, limit } from '../../../runtime/internal.js';
import type { ClientOptions } from '../options.js';
import { clientChildShape, clientShape } from '../options.js';

/** The options of `clientPool`. The limits apply to each origin and scope separately. */
export interface PoolOptions extends ClientOptions, Omit<ChildOptions, 'shutdown'> {
  /** The most connections to one origin. Default: 64. */
  maxConnections?: number;
  /** How many connections are kept open once the origin has been used. Default: 0. */
  minConnections?: number;
  /** How long a connection beyond `minConnections` stays open while unused. Default: 30,000. */
  idleTimeout?: number;
  /** Whether to take the proxy from `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY` if `proxy` is not given. Default: false. */
  proxyFromEnv?: boolean;
}

export const poolSchema = z
  .strictObject({
    ...clientShape,
    ...clientChildShape,
    maxConnections: limit().default(64),
    minConnections: z.int().min(0).default(0),
    idleTimeout: duration.default(30_000),
    proxyFromEnv: z.boolean().default(false),
  })
  .refine(
    ({ minConnections, maxConnections }) => minConnections <= maxConnections,
    'minConnections is above maxConnections',
  );

export type PoolSettings = z.output<typeof poolSchema>;
