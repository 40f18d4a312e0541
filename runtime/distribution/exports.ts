import type { ExitReason } from '../process/exit-reason.js';
import { unwatch, watch } from '../process/monitor.js';
import type { Process, Watcher } from '../process/process.js';
import type { Accepts } from './exposure.js';
import type { SignalSink } from './packets.js';

const UNCHECKED: readonly Accepts[] = [{}];

/** What `accept` has set. It outlasts a restart of the node, and by itself makes no process reachable. */
export const acceptedBy = new WeakMap<Process, Accepts>();

/** A process of this node that others can reach. */
export class Export implements Watcher {
  readonly process: Process;
  /** Those that know of it, and are owed the news of its end. */
  readonly peers = new Set<SignalSink>();
  /** What its name was exposed with. */
  ofName: Accepts | undefined = undefined;
  /** Whether this node has put its pid in a message. */
  hasTravelled = false;
  /** What the groups that it has joined were exposed with. */
  readonly ofGroups = new Set<Accepts>();
  readonly #table: Map<number, Export>;

  constructor(process: Process, table: Map<number, Export>) {
    this.process = process;
    this.#table = table;
  }

  /** A member that is known only through its groups takes only what they do, also when it is sent to directly. */
  get rules(): Iterable<Accepts> {
    const own = acceptedBy.get(this.process) ?? this.ofName;
    return own !== undefined ? [own] : this.hasTravelled ? UNCHECKED : this.ofGroups;
  }

  down(reason: ExitReason): void {
    this.#table.delete(this.process.id);
    for (const peer of this.peers) peer.postReason({ op: 'down', id: this.process.id, reason });
  }
}

/** Every such process, until it ends. No other can be reached, whatever id is asked for. */
export class Exports implements Disposable {
  readonly #table = new Map<number, Export>();

  get(id: number): Export | undefined {
    return this.#table.get(id);
  }

  /** `process` must be alive. */
  add(process: Process): Export {
    let entry = this.#table.get(process.id);
    if (entry !== undefined) return entry;
    entry = new Export(process, this.#table);
    this.#table.set(process.id, entry);
    watch(process, entry);
    return entry;
  }

  forget(peer: SignalSink): void {
    for (const { peers } of this.#table.values()) peers.delete(peer);
  }

  [Symbol.dispose](): void {
    for (const entry of this.#table.values()) unwatch(entry.process, entry);
    this.#table.clear();
  }
}
