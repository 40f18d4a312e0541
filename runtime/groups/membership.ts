import { distributionHooks } from '../process/distribution-hooks.js';
import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import type { Key } from './key.js';
import { ProcessMap } from './process-map.js';

/** What a process that watches a group receives. */
export interface GroupChange<M = unknown> {
  readonly type: 'join' | 'leave';
  /** The group's key. */
  readonly group: Key;
  readonly pid: Pid<M>;
}

/** A member of a group, with its metadata. */
export interface GroupEntry<M = unknown, Meta = unknown> {
  readonly pid: Pid<M>;
  readonly meta: Meta;
}

/** What a process that watches a group's entries receives. A `leave` carries the member's last metadata. */
export type EntryChange<M = unknown, Meta = unknown> = GroupEntry<M, Meta> & { readonly group: Key } & (
    | { readonly type: 'join' }
    | { readonly type: 'update'; readonly previous: Meta }
    | { readonly type: 'leave' }
  );

/** Stands for the metadata of a member on another node that has sent none that is valid. Such a member has no entry. */
export const NO_ENTRY: unique symbol = Symbol('no entry');

/** Whether a watcher gets each `GroupChange`, or each `EntryChange`. */
export type Interest = 'members' | 'entries';

/** A group exists only while it has a member or a watcher, so keys can come from users without piling up. */
const states = new Map<string, GroupState>();

/** The members and watchers of one group, by its encoded key. */
export class GroupState {
  readonly id: string;
  readonly key: Key;
  readonly watchers: ProcessMap<Interest>;
  /** Each member's metadata. */
  readonly #members: ProcessMap<unknown>;
  /** The number of members on each other node. */
  #remoteCounts: Map<string, number> | undefined = undefined;

  constructor(id: string, key: Key) {
    this.id = id;
    this.key = key;
    this.watchers = new ProcessMap(() => this.#forgetIfEmpty());
    this.#members = new ProcessMap((pid, meta) => this.#onLeave(pid, meta));
    states.set(id, this);
  }

  get size(): number {
    return this.#members.entries.size;
  }

  get members(): Process[] {
    return [...this.#members.entries.keys()];
  }

  get entries(): { pid: Process; meta: unknown }[] {
    const all = Array.from(this.#members.entries, ([pid, { value }]) => ({ pid, meta: value }));
    return all.filter(({ meta }) => meta !== NO_ENTRY);
  }

  has(process: Process): boolean {
    return this.#members.entries.has(process);
  }

  hasMembersOn(node: string): boolean {
    return this.#remoteCounts?.has(node) === true;
  }

  /** Adds a live process, or replaces its metadata if it is a member already. */
  set(pid: Process, meta: unknown): void {
    const known = this.#members.entries.get(pid);
    const previous = known === undefined ? NO_ENTRY : known.value;
    if (known !== undefined && (meta === NO_ENTRY || (meta === undefined && previous === undefined))) return;
    const group = this.key;
    this.#members.set(pid, meta);
    if (known === undefined) this.#notify('members', { type: 'join', group, pid });
    if (previous !== NO_ENTRY) this.#notify('entries', { type: 'update', group, pid, meta, previous });
    else if (meta !== NO_ENTRY) this.#notify('entries', { type: 'join', group, pid, meta });
    // This comes last, because sending can lose a node, and so end a member that is linked to it.
    if (pid.node === undefined) distributionHooks?.onMember(this.id, group, pid, meta);
    else if (known === undefined) this.#count(pid.node, 1);
  }

  remove(process: Process): void {
    this.#members.delete(process);
  }

  /** Sends to the members on this node. The promise from any full mailbox is added to `waits`. */
  sendHere(message: unknown, except: unknown, waits: Promise<void>[] = []): void {
    for (const member of this.#members.entries.keys()) {
      const wait = member === except || member.node !== undefined ? undefined : member.send(message);
      if (wait !== undefined) waits.push(wait);
    }
  }

  #onLeave(pid: Process, meta: unknown): void {
    if (pid.node === undefined) distributionHooks?.onLeave(this.id, pid);
    else this.#count(pid.node, -1);
    this.#notify('members', { type: 'leave', group: this.key, pid });
    if (meta !== NO_ENTRY) this.#notify('entries', { type: 'leave', group: this.key, pid, meta });
    this.#forgetIfEmpty();
  }

  /** Like a monitor's DOWN, a change is never dropped, or the watcher's view of the group would stay wrong. */
  #notify(interest: Interest, change: GroupChange | EntryChange): void {
    for (const [watcher, { value }] of this.watchers.entries) if (value === interest) watcher.deliver({ ...change });
  }

  #count(node: string, change: number): void {
    this.#remoteCounts ??= new Map();
    const count = (this.#remoteCounts.get(node) ?? 0) + change;
    if (count > 0) this.#remoteCounts.set(node, count);
    else this.#remoteCounts.delete(node);
  }

  #forgetIfEmpty(): void {
    if (this.size + this.watchers.entries.size === 0) states.delete(this.id);
  }
}

export function existingGroup(id: string): GroupState | undefined {
  return states.get(id);
}

export function groupState(id: string, key: Key): GroupState {
  return states.get(id) ?? new GroupState(id, key);
}

export function groupStates(): Iterable<GroupState> {
  return states.values();
}
