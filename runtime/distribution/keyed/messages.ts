import { z } from 'zod';
import { encodeKey } from '../../groups/key.js';
import { pidSchema } from '../../process/base-process.js';
import { SHARDS } from './placement.js';
import { MAX_KEY_LENGTH } from './request.js';

const shard = z
  .int()
  .min(0)
  .max(SHARDS - 1);
/** The region that sends the message. */
const from = pidSchema;
/** Pairs an answer with its question, so that a late answer is not taken for the answer to a later question. */
const round = z.int();

function isKey(value: unknown): boolean {
  try {
    return encodeKey(value).length <= MAX_KEY_LENGTH;
  } catch {
    return false;
  }
}

/** The messages between the regions of one type. A region ignores one that it does not know. */
export const messageSchema = z.lazy(() =>
  z.discriminatedUnion('op', [
    /** The sender is stopping, and takes no more shards. */
    z.object({ op: z.literal('leaving'), from }),
    /** A router asks for a shard. It is answered with `located` once the shard runs, and not at all otherwise. */
    z.object({ op: z.literal('locate'), from, shard }),
    z.object({ op: z.literal('located'), from, shard, pid: pidSchema }),
    /** A holder asks a router to stop sending. The router's `paused` comes after all that it has sent to the shard. */
    z.object({ op: z.literal('pause'), from, shard, round, pid: pidSchema }),
    z.object({ op: z.literal('paused'), from, shard, round }),
    /** A holder sends the states that its actors pass on, and then `offer`. The successor answers with `accepted`. */
    z.object({ op: z.literal('state'), from, shard, round, key: z.custom(isKey), state: z.unknown() }),
    z.object({ op: z.literal('offer'), from, shard, round }),
    z.object({ op: z.literal('accepted'), from, shard, round }),
    /** A holder has stopped waiting for `accepted`, and will offer the states to another node. */
    z.object({ op: z.literal('withdrawn'), from, shard }),
    /** A holder is releasing a shard's lease. `round` names the offer that was accepted, if one was. */
    z.object({ op: z.literal('released'), from, shard, round: round.optional() }),
  ]),
);

export type Message = z.output<typeof messageSchema>;

/** A message without its sender. */
export type Outgoing = Message extends infer Each ? (Each extends Message ? Omit<Each, 'from'> : never) : never;
