import { asLocal, asProcess } from '../process/base-process.js';
import { distributionHooks } from '../process/distribution-hooks.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import { encodeKey, type Key } from './key.js';
import type { GroupChange } from './membership.js';
import { existingGroup, groupState } from './membership.js';

/** A named set of processes that accept messages of type `M`. A member leaves when it ends. */
export interface Group<M = unknown> {
  readonly key: Key;
  readonly size: number;
  /** Joining twice is the same as joining once. */
  join(pid: Pid<M>): void;
  leave(pid: Pid): void;
  /** In the order in which they joined. */
  members(): Pid<M>[];
  /** Sends a message to every member. Returns a promise to await if a member's full mailbox makes senders wait. */
  broadcast(message: M, options?: { except?: Pid }): void | Promise<void>;
  /** Subscribes `pid` to every later join and leave, and returns the current members. */
  watch(pid: Pid<GroupChange<M>>): Pid<M>[];
  unwatch(pid: Pid): void;
}

export class NamedGroup<M> implements Group<M> {
  readonly key: Key;
  readonly #id: string;

  constructor(key: Key) {
    this.key = key;
    this.#id = encodeKey(key);
  }

  get size(): number {
    return existingGroup(this.#id)?.size ?? 0;
  }

  join(pid: Pid<M>): void {
    if (asLocal('join', pid).alive) groupState(this.#id, this.key).add(asProcess(pid));
  }

  leave(pid: Pid): void {
    existingGroup(this.#id)?.remove(asLocal('leave', pid));
  }

  members(): Process[] {
    return existingGroup(this.#id)?.members ?? [];
  }

  broadcast(message: M, options?: { except?: Pid }): Promise<void> | undefined {
    // Send to other nodes first, so that a message that cannot be encoded throws before any member receives it.
    const waits = distributionHooks?.broadcast(this.#id, message, options?.except) ?? [];
    existingGroup(this.#id)?.sendHere(message, options?.except, waits);
    return waits.length === 0 ? undefined : Promise.all(waits).then(() => undefined);
  }

  watch(pid: Pid<GroupChange<M>>): Pid<M>[] {
    if (asLocal('watch', pid).alive) groupState(this.#id, this.key).watchers.add(asProcess(pid));
    return this.members();
  }

  unwatch(pid: Pid): void {
    existingGroup(this.#id)?.watchers.remove(asProcess(pid));
  }
}

/**
 * Names a group of processes, as Erlang's `pg` does. Groups with the same key are the same group, and there is nothing
 * to start or to clean up.
 * @example
 * const readers = group<string>(['room', id]);
 * readers.join(self.pid);
 * readers.broadcast('hello');
 */
export function group<M = unknown>(key: Key): Group<M> {
  return new NamedGroup<M>(key);
}
