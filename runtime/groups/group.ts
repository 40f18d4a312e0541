import { asLocal, asProcess } from '../process/base-process.js';
import { distributionHooks } from '../process/distribution-hooks.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import { encodeKey, type Key } from './key.js';
import type { EntryChange, GroupChange, GroupEntry, Interest } from './membership.js';
import { existingGroup, groupState } from './membership.js';

/**
 * A named set of processes that accept messages of type `M`, each with metadata of type `Meta`. A member leaves when
 * it ends.
 */
export interface Group<M = unknown, Meta = unknown> {
  readonly key: Key;
  readonly size: number;
  /**
   * Adds a process. If it is a member already, it stays one member, and any `meta` replaces its metadata. In an exposed
   * group this throws a `NodeError`, and changes nothing, if `meta` cannot travel or is over 4 KiB.
   * @example room.join(self.pid, { user: 'u7' });
   */
  join(pid: Pid<M>, ...meta: undefined extends Meta ? [meta?: Meta] : [meta: Meta]): void;
  /** Replaces a member's metadata, and throws as `join` does. Returns false, and adds nobody, if `pid` is no member. */
  update(pid: Pid, meta: Meta): boolean;
  /** Removes a process from the group. */
  leave(pid: Pid): void;
  /** In the order in which they joined. */
  members(): Pid<M>[];
  /** The members with their metadata, in the order in which they joined. */
  entries(): GroupEntry<M, Meta>[];
  /** Sends a message to every member. Returns a promise to await if a member's full mailbox makes senders wait. */
  broadcast(message: M, options?: { except?: Pid }): void | Promise<void>;
  /** Subscribes `pid` to every later join and leave, and returns the current members. */
  watch(pid: Pid<GroupChange<M>>): Pid<M>[];
  /**
   * Subscribes `pid` to every later join, update and leave, with the metadata, and returns the current entries. A
   * process watches a group in one way at a time, so this replaces a `watch`, and a `watch` replaces this.
   */
  watchEntries(pid: Pid<EntryChange<M, Meta>>): GroupEntry<M, Meta>[];
  /** Ends a `watch` or a `watchEntries`. */
  unwatch(pid: Pid): void;
}

export class NamedGroup<M, Meta = unknown> implements Group<M, Meta> {
  readonly key: Key;
  readonly #id: string;

  constructor(key: Key) {
    this.key = key;
    this.#id = encodeKey(key);
  }

  get size(): number {
    return existingGroup(this.#id)?.size ?? 0;
  }

  join(pid: Pid<M>, meta?: Meta): void {
    const process = asLocal('join', pid);
    if (!process.alive || (meta === undefined && existingGroup(this.#id)?.has(process))) return;
    this.#set(process, meta);
  }

  update(pid: Pid, meta: Meta): boolean {
    const process = asLocal('update', pid);
    if (!process.alive || !existingGroup(this.#id)?.has(process)) return false;
    this.#set(process, meta);
    return true;
  }

  leave(pid: Pid): void {
    existingGroup(this.#id)?.remove(asLocal('leave', pid));
  }

  members(): Process[] {
    return existingGroup(this.#id)?.members ?? [];
  }

  entries(): GroupEntry<M, Meta>[] {
    return (existingGroup(this.#id)?.entries ?? []) as GroupEntry<M, Meta>[];
  }

  broadcast(message: M, options?: { except?: Pid }): Promise<void> | undefined {
    // Send to other nodes first, so that a message that cannot be encoded throws before any member receives it.
    const waits = distributionHooks?.broadcast(this.#id, message, options?.except) ?? [];
    existingGroup(this.#id)?.sendHere(message, options?.except, waits);
    return waits.length === 0 ? undefined : Promise.all(waits).then(() => undefined);
  }

  watch(pid: Pid<GroupChange<M>>): Pid<M>[] {
    this.#watch(asLocal('watch', pid), 'members');
    return this.members();
  }

  watchEntries(pid: Pid<EntryChange<M, Meta>>): GroupEntry<M, Meta>[] {
    this.#watch(asLocal('watchEntries', pid), 'entries');
    return this.entries();
  }

  unwatch(pid: Pid): void {
    existingGroup(this.#id)?.watchers.delete(asProcess(pid));
  }

  #set(process: Process, meta: unknown): void {
    if (meta !== undefined) distributionHooks?.checkMeta(this.#id, this.key, process, meta);
    groupState(this.#id, this.key).set(process, meta);
  }

  #watch(process: Process, interest: Interest): void {
    if (process.alive) groupState(this.#id, this.key).watchers.set(process, interest);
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
export function group<M = unknown, Meta = unknown>(key: Key): Group<M, Meta> {
  return new NamedGroup<M, Meta>(key);
}
