import { z } from 'zod';

/** A wait before each restart, which grows while a child keeps failing. Times are in milliseconds. */
export interface BackoffOptions {
  /** The first wait. Default: 100. */
  initial?: number;
  /** The longest wait. A child that stays up for this long begins again at `initial`. Default: 30,000. */
  max?: number;
  /** How much longer each wait is than the last. Default: 2. */
  factor?: number;
  /** The fraction of each wait that may be cut at random, so that children do not restart together. Default: 0.2. */
  jitter?: number;
}

export const DEFAULT_BACKOFF: Required<BackoffOptions> = { initial: 100, max: 30_000, factor: 2, jitter: 0.2 };

export const backoffSchema = z.strictObject({
  initial: z.number().positive().default(DEFAULT_BACKOFF.initial),
  max: z.number().positive().default(DEFAULT_BACKOFF.max),
  factor: z.number().min(1).default(DEFAULT_BACKOFF.factor),
  jitter: z.number().min(0).max(1).default(DEFAULT_BACKOFF.jitter),
});

/** The wait after `failures` earlier failures in a row. `random` is from 0 to 1. */
export function backoffDelay(
  { initial, max, factor, jitter }: Required<BackoffOptions>,
  failures: number,
  random: number,
): number {
  return Math.min(initial * factor ** failures, max) * (1 - jitter * random);
}
