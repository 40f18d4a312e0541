import { z } from 'zod';
import { duration, limit, parseOptions } from '../../../../runtime/internal.js';
import { knownCharset } from '../../../wire/http/text.js';

const waitShape = { timeout: duration.default(Infinity), continue: z.boolean().default(true) };
const charset = z
  .string()
  .refine((label) => knownCharset(label) !== undefined, 'expected a charset, such as windows-1252')
  .optional();

export const readSchema = z.lazy(() =>
  z.strictObject({
    ...waitShape,
    length: z.int().positive().optional(),
    period: duration.default(Infinity),
  }),
);
export const partsSchema = z.lazy(() => z.strictObject({ charset, continue: waitShape.continue }));
const wholeSchema = z.strictObject({ ...waitShape, limit: limit(0).optional() });
const textSchema = wholeSchema.extend({ charset });

/** How a read waits. `deadline` is on the clock of `performance.now()`. */
export interface WaitSettings {
  readonly deadline: number;
  readonly continue: boolean;
}

export interface WholeSettings extends WaitSettings {
  readonly limit?: number | undefined;
  readonly charset?: string | undefined;
}

export const NO_OPTIONS: WholeSettings = { deadline: Infinity, continue: true };

/** Checks the options of a read of a whole body or part, and starts its `timeout`. */
export function wholeSettings(options: unknown, as: 'bytes' | 'text' = 'bytes'): WholeSettings {
  if (options === undefined) return NO_OPTIONS;
  const { timeout, ...settings } = parseOptions('Reading a body', as === 'text' ? textSchema : wholeSchema, options);
  return { ...settings, deadline: performance.now() + timeout };
}
