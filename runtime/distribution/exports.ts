import type { ExitReason } from '../process/exit-reason.js';
import { unwatch, watch } from '../process/monitor.js';
import type { Process, Watcher } from '../process/process.js';
import type { Accepts } from './exposure.js';
import type { SignalSink } from './packets.js';

const UNCHECKED: readonly Accepts[] = [{}];

/** The rules set by `accept`. They survive a restart of the node, and do not by themselves make a process reachable. */
export const acceptedBy = new WeakMap<Process, Accepts>();

/** A local process that other nodes can reach. */
export class Export implements Watcher {
  readonly process: Process;
  /** The peers that know of the process, and must be sent a `down` when it ends. */
  readonly peers = new Set<SignalSink>();
  /** The rules that the process's name was exposed with. */
  ofName: Accepts | undefined = undefined;
  /** Whether this node has sent the process's pid in a message. */
  wasSentInMessage = false;
  /** The rules that the process's groups were exposed with. */
  readonly ofGroups = new Set<Accepts>();
  readonly #table: Map<number, Export>;

  constructor(process: Process, table: Map<number, Export>) {
    this.process = process;
    this.#table = table;
  }

  /** A process that is known only through its groups accepts only what those groups accept, even from a direct send. */
  get rules(): Iterable<Accepts> {
    const own = acceptedBy.get(this.process) ?? this.ofName;
    return own !== undefined ? [own] : this.wasSentInMessage ? UNCHECKED : this.ofGroups;
  }

  down(reason: ExitReason): void {
    this.#table.delete(this.process.id);
    for (const peer of this.peers) peer.postReason({ op: 'down', id: this.process.id, reason });
  }
}

/** The table of live exported processes. Other nodes cannot reach any other process, whatever id they ask for. */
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
