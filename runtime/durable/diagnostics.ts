import type { StoreError } from '../errors.js';
import { eventChannel } from '../events.js';

/** Published on `remuda:durable:commit` for each transaction that writes. */
export interface DurableCommitEvent {
  /** The store's id. */
  readonly store: string;
  /** The number of actors whose turns it carried. */
  readonly actors: number;
  /** In milliseconds. */
  readonly duration: number;
  /** Set if the transaction failed. */
  readonly error: StoreError | undefined;
}

/**
 * Published on `remuda:durable:retry` for each call, timer or send that is tried again.
 *
 * - `conflict`: another holder had written first.
 * - `store`: the store had failed.
 * - `delivery`: the actor's process or its node had been lost.
 * - `error`: the turn of a timer or a send had thrown.
 */
export interface DurableRetryEvent {
  readonly type: string;
  readonly cause: 'conflict' | 'store' | 'delivery' | 'error';
}

/** Published on `remuda:durable:timer` when the turn of a timer begins. */
export interface DurableTimerEvent {
  readonly type: string;
  readonly name: string;
  /** How long ago the timer was due, in milliseconds. */
  readonly lateness: number;
}

/** Published on `remuda:durable:set_aside` when a timer or a send has failed for the last time. */
export interface DurableSetAsideEvent {
  readonly type: string;
  readonly key: unknown;
  readonly name: string;
  readonly error: unknown;
}

export const publishCommit = eventChannel<DurableCommitEvent>('durable:commit');
export const publishRetry = eventChannel<DurableRetryEvent>('durable:retry');
export const publishTimer = eventChannel<DurableTimerEvent>('durable:timer');
export const publishSetAside = eventChannel<DurableSetAsideEvent>('durable:set_aside');
