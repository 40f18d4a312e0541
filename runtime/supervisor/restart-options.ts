import { z } from 'zod';
import { duration, limit } from '../options.js';
import type { BackoffOptions } from './backoff.js';
import { backoffSchema } from './backoff.js';

/** What every kind of supervisor does when its children end. */
export interface RestartOptions {
  /** The most restarts allowed within `period`. Beyond that, the supervisor stops its children and ends. Default: 3. */
  maxRestarts?: number;
  /** In milliseconds. Default: 5000. */
  period?: number;
  /** The waits between restarts. Default: restart at once. */
  backoff?: BackoffOptions;
  /** Whether the supervisor ends once any, or all, of its `significant` children have ended and will not restart. */
  autoShutdown?: 'never' | 'any_significant' | 'all_significant';
}

export const restartShape = {
  maxRestarts: limit(0).default(3),
  period: duration.default(5000),
  backoff: backoffSchema.optional(),
  autoShutdown: z.enum(['never', 'any_significant', 'all_significant']).optional(),
};

export type RestartSettings = z.output<z.ZodObject<typeof restartShape>>;
