import { unwatch, type Watcher, watch } from '../process/monitor.js';
import { asProcess, type Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import { encodeKey, type Key } from './key.js';

/** What a process that watches a group receives. */
export interface GroupChange<M = unknown> {
  readonly type: 'join' | 'leave';
  /** The group's key. */
  readonly group: Key;
  readonly pid: Pid<M>;
}

/** A named set of processes that accept messages of type `M`. A member leaves when it ends. */
export interface Group<M = unknown> {
  readonly key: Key;
  readonly size: number;
  /** Joining twice is the same as joining once. */
  join(pid: Pid<M>): void;
  leave(pid: Pid): void;
  /** In the order in which they joined. */
  members(): Pid<M>[];
  /** Sends the one message to every member. If some have full mailboxes that make senders wait, it can be awaited. */
  broadcast(message: M, options?: { except?: Pid }): void | Promise<void>;
  /** Has `pid` sent each change from now on, and returns the members as they are now. */
  watch(pid: Pid<GroupChange<M>>): Pid<M>[];
  unwatch(pid: Pid): void;
}

/** A set of processes that drops each when it ends. */
class Roll {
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
  readonly #roll: Roll;
  readonly #process: Process;

  constructor(roll: Roll, process: Process) {
    this.#roll = roll;
    this.#process = process;
  }

  down(): void {
    this.#roll.remove(this.#process);
  }
}

/** A group exists only while it has a member or a watcher, so keys can come from users without piling up. */
const states = new Map<string, GroupState>();

class GroupState {
  readonly members: Roll;
  readonly watchers: Roll;

  constructor(id: string, key: Key) {
    const forgetIfEmpty = (): void => {
      if (this.members.entries.size + this.watchers.entries.size === 0) states.delete(id);
    };
    this.watchers = new Roll(forgetIfEmpty);
    this.members = new Roll((type, pid) => {
      // Like a monitor's DOWN, a change is never dropped: the watcher's picture would stay wrong for good.
      for (const watcher of this.watchers.entries.keys()) watcher.deliver({ type, group: key, pid });
      forgetIfEmpty();
    });
    states.set(id, this);
  }
}

class NamedGroup<M> implements Group<M> {
  readonly key: Key;
  readonly #id: string;

  constructor(key: Key) {
    this.key = key;
    this.#id = encodeKey(key);
  }

  get size(): number {
    return states.get(this.#id)?.members.entries.size ?? 0;
  }

  join(pid: Pid<M>): void {
    if (asProcess(pid).alive) this.#state.members.add(asProcess(pid));
  }

  leave(pid: Pid): void {
    states.get(this.#id)?.members.remove(asProcess(pid));
  }

  members(): Process[] {
    return [...(states.get(this.#id)?.members.entries.keys() ?? [])];
  }

  broadcast(message: M, options?: { except?: Pid }): Promise<void> | undefined {
    let waits: Promise<void>[] | undefined;
    for (const member of states.get(this.#id)?.members.entries.keys() ?? []) {
      const wait = member === options?.except ? undefined : member.send(message);
      if (wait === undefined) continue;
      waits ??= [];
      waits.push(wait);
    }
    return waits && Promise.all(waits).then(() => undefined);
  }

  watch(pid: Pid<GroupChange<M>>): Pid<M>[] {
    if (asProcess(pid).alive) this.#state.watchers.add(asProcess(pid));
    return this.members();
  }

  unwatch(pid: Pid): void {
    states.get(this.#id)?.watchers.remove(asProcess(pid));
  }

  get #state(): GroupState {
    return states.get(this.#id) ?? new GroupState(this.#id, this.key);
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
