import { z } from 'zod';
import { mailboxSchema } from '../process/capacity.js';
import { isThenable } from '../process/wait.js';
import type { Call } from './call.js';

/** How much weight the latest call has in the estimate of how long a call takes. */
const WEIGHT = 0.125;

/** A call needs this many times the estimate, plus this many milliseconds for its reply to travel. */
const SAFETY_FACTOR = 2;
const SAFETY_MARGIN = 2;

/**
 * Decides which calls an overloaded actor skips. Skipping only those that have expired is not enough: the oldest call
 * that has not expired is about to, so the actor would spend all its time on replies that come just too late.
 */
export class CallShedder {
  /** A moving average of the milliseconds that each call takes, over all the actors of one definition. */
  readonly #estimates = new Map<string, number>();

  /** A call with nothing behind it is always tried, so that an estimate which is too high gets corrected. */
  shouldSkip(call: Call, queued: number): boolean {
    const timeLeft = call.deadline - performance.now();
    if (!call.isOpen || timeLeft <= 0) return true;
    const needed = (this.#estimates.get(call.name) ?? 0) * SAFETY_FACTOR + SAFETY_MARGIN;
    // A call that has most of its time left was not held up by the queue, so skipping it would not help.
    return queued > 0 && timeLeft < Math.min(needed, call.timeout * 0.75);
  }

  /** Runs `handle`, and learns from how long it takes. */
  measure({ name }: Call, handle: () => unknown): unknown {
    const began = performance.now();
    const learn = (): void => {
      const took = performance.now() - began;
      const estimate = this.#estimates.get(name) ?? took;
      this.#estimates.set(name, estimate + (took - estimate) * WEIGHT);
    };
    const result = handle();
    return isThenable(result) ? result.then(learn) : learn();
  }
}

/** The option `mailbox` of an actor, as the bound on its mailbox and the shedder of its calls. */
export const actorMailboxSchema = z.lazy(() =>
  z
    .strictObject({ ...mailboxSchema.partial().shape, dropExpired: z.boolean().default(false) })
    .refine(
      ({ capacity, overflow }) => (capacity === undefined) === (overflow === undefined),
      'give both capacity and overflow, or neither',
    )
    .prefault({})
    .transform(({ capacity, overflow, dropExpired }) => ({
      bound: capacity === undefined || overflow === undefined ? undefined : { capacity, overflow },
      shedder: dropExpired ? new CallShedder() : undefined,
    })),
);
