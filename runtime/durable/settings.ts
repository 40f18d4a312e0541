import { z } from 'zod';
import { OVERHEAD } from '../distribution/channel.js';
import { keyedShape } from '../distribution/keyed/settings.js';
import { callback, duration, limit } from '../options.js';
import { backoffSchema } from '../supervisor/backoff.js';
import { storeSchema } from './stores/store.js';

export type Handler = (turn: never, ...args: unknown[]) => unknown;

/** The requests that the runtime itself makes of an actor. */
export const WAKE = 'remuda:wake';
export const DELETE = 'remuda:delete';
export const RETRY = 'remuda:retry';
export const DISCARD = 'remuda:discard';

export const OWN_CALLS: readonly string[] = [WAKE, DELETE, RETRY, DISCARD];

const handlers = z
  .record(z.string(), callback<Handler>())
  .refine(
    (all) => Object.keys(all).every((name) => /^(?!remuda:)[^\p{C}]{1,100}$/u.test(name)),
    'expected names of 1 to 100 printable characters that do not begin with "remuda:"',
  );

export const settingsSchema = z.strictObject({
  ...keyedShape,
  idleTimeout: keyedShape.idleTimeout.unwrap().default(60_000),
  store: storeSchema,
  initial: callback<(key: unknown) => unknown>(),
  calls: handlers,
  timers: handlers.default({}),
  types: z.unknown().optional(),
  version: z.int32().min(0).default(1),
  migrate: callback<(state: unknown, from: number, key: unknown) => unknown>().optional(),
  retention: z.strictObject({ calls: duration.default(86_400_000), events: limit().default(100_000) }).prefault({}),
  retry: backoffSchema.extend({ attempts: limit().default(20) }).prefault({}),
  turnTimeout: duration.default(30_000),
  maxSize: z
    .int()
    .min(64)
    .max(2 ** 28)
    .default(8 * 1024 * 1024),
});

/** The checked options of one type of durable actor. */
export type DurableSettings = z.output<typeof settingsSchema>;

/** Room for a key, a name and an id beside the arguments or the reply. */
const ENVELOPE = 8192;

/**
 * The limit on arguments and on replies. It is the same wherever the actor runs, so that a move changes no result. A
 * message between nodes holds the encoded text as a JSON string, which can double its length.
 */
export function messageLimit({ node, maxSize }: DurableSettings): number {
  const maxPacket = node?.mesh?.carrier?.maxPacket ?? Infinity;
  return Math.min(maxSize, Math.floor((maxPacket - OVERHEAD - ENVELOPE) / 2));
}

/** A time that the store can hold, `ms` from now. */
export function fromNow(ms: number): number {
  return Math.min(Date.now() + Math.ceil(ms), Number.MAX_SAFE_INTEGER);
}
