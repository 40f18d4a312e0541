import { z } from 'zod';

const id = z.string().regex(/^[\w.-]{1,64}$/);

/**
 * The arguments of the keyed call that carries one attempt at a durable call. They travel between nodes, so a later
 * release may only append to them.
 */
export const attemptSchema = z
  .tuple([
    /** The id of the call's receipt. */
    id,
    /** A hash of the call's name and arguments if the caller gave the id, and otherwise empty. */
    z.string().regex(/^[\w-]{0,64}$/),
    /** The encoded arguments. */
    z.string(),
    /** Whether an earlier attempt may have been applied. */
    z.boolean(),
    /**
     * The id of a shared receipt, and the reply that the first attempt had if that receipt exists. An actor on the caller's
     * own node fills this in, and the caller passes it on with each later attempt.
     */
    z.tuple([id, z.string()]).optional(),
  ])
  .rest(z.unknown());

export type Attempt = z.output<typeof attemptSchema>;

/**
 * The reply to an attempt: the encoded reply of the turn, the error that the turn threw, or the reason that the actor
 * has given up. None of them is a rejection, which would look like a failure to deliver.
 */
export type Answer = string | { readonly error: unknown } | { readonly fault: Error; readonly mayHaveRun: boolean };
