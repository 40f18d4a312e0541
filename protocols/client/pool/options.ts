import { z } from 'zod';
import type { ChildOptions } from '../../../runtime/index.js';
import { duration, limit } from '../../../runtime/internal.js';
import type { ClientOptions } from '../options.js';
import { clientChildShape, clientShape } from '../options.js';

/** The options of `clientPool`. The limits hold for each origin and scope. */
export interface PoolOptions extends ClientOptions, Omit<ChildOptions, 'shutdown'> {
  /** Default: 64. */
  maxConnections?: number;
  /** How many are kept up once the origin has been used. Default: 0. */
  minConnections?: number;
  /** How long any other stays open unused. Default: 30,000. */
  idleTimeout?: number;
}

export const poolSchema = z
  .strictObject({
    ...clientShape,
    ...clientChildShape,
    maxConnections: limit().default(64),
    minConnections: z.int().min(0).default(0),
    idleTimeout: duration.default(30_000),
  })
  .refine(
    ({ minConnections, maxConnections }) => minConnections <= maxConnections,
    'minConnections is above maxConnections',
  );

export type PoolSettings = z.output<typeof poolSchema>;
