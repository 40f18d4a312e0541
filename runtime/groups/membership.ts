import { distributionHooks } from '../process/distribution-hooks.js';
import { unwatch, watch } from '../process/monitor.js';
import type { Process, Watcher } from '../process/process.js';
import type { Pid } from '../process/types.js';
import type { Key } from './key.js';

/** What a process that watches a group receives. */
export interface GroupChange<M = unknown> {
  readonly type: 'join' | 'leave';
  /** The group's key. */
  readonly group: Key;
  readonly pid: Pid<M>;
}

/** A set of processes, from which each process is removed when it ends. */
class ProcessSet {
  readonly entries = new Map<Process, Watcher>();
  readonly #onChange: (type: GroupChange['type'], process: Process) => void;

  constructor(onChange: (type: GroupChange['type'], process: Process) => void) {
    this.#onChange = onChange;
  }

  add(process: Process): void {
    if (this.entries.has(process)) return;
    const watcher = new Membership(this, process);
    this.entries.set(process, watcher);
    watch(process, watcher);
    this.#onChange('join', process);
  }

  remove(process: Process): void {
    const watcher = this.entries.get(process);
    if (watcher === undefined) return;
    unwatch(process, watcher);
    this.entries.delete(process);
    this.#onChange('leave', process);
  }
}

class Membership implements Watcher {
  readonly #set: ProcessSet;
  readonly #process: Process;

  constructor(set: ProcessSet, process: Process) {
    this.#set = set;
    this.#process = process;
  }

  down(): void {
    this.#set.remove(this.#process);
  }
}

/** A group exists only while it has a member or a watcher, so keys can come from users without piling up. */
const states = new Map<string, GroupState>();

/** The members and watchers of one group, by its encoded key. */
export class GroupState {
  readonly id: string;
  readonly key: Key;
  readonly watchers: ProcessSet;
  readonly #members: ProcessSet;
  /** The number of members on each other node. */
  #remoteCounts: Map<string, number> | undefined = undefined;

  constructor(id: string, key: Key) {
    this.id = id;
    this.key = key;
    this.watchers = new ProcessSet(() => this.#forgetIfEmpty());
    this.#members = new ProcessSet((type, pid) => this.#onChange(type, pid));
    states.set(id, this);
  }

  get size(): number {
    return this.#members.entries.size;
  }

  get members(): Process[] {
    return [...this.#members.entries.keys()];
  }

  /** The members on this node. */
  get here(): Process[] {
    return this.members.filter(({ node }) => node === undefined);
  }

  hasMembersOn(node: string): boolean {
    return this.#remoteCounts?.has(node) === true;
  }

  add(process: Process): void {
    this.#members.add(process);
  }

  remove(process: Process): void {
    this.#members.remove(process);
  }

  /** Sends to the members on this node. The promise from any full mailbox is added to `waits`. */
  sendHere(message: unknown, except: unknown, waits: Promise<void>[] = []): void {
    for (const member of this.#members.entries.keys()) {
      const wait = member === except || member.node !== undefined ? undefined : member.send(message);
      if (wait !== undefined) waits.push(wait);
    }
  }

  #onChange(type: GroupChange['type'], pid: Process): void {
    if (pid.node === undefined) distributionHooks?.onMember(type, this.id, pid);
    else this.#count(pid.node, type === 'join' ? 1 : -1);
    // Like a monitor's DOWN, a change is never dropped, or the watcher's view of the group would stay wrong.
    for (const watcher of this.watchers.entries.keys()) watcher.deliver({ type, group: this.key, pid });
    this.#forgetIfEmpty();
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
