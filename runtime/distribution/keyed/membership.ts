import { watch } from '../../process/monitor.js';
import type { Process } from '../../process/process.js';
import type { Mesh } from '../mesh.js';
import type { Outgoing } from './messages.js';
import { place } from './placement.js';

/** One node's view of the regions of a type, and so of where each shard belongs. Nodes need not agree on it. */
export class Membership {
  readonly self: Process;
  readonly #name: string;
  readonly #onChange: () => void;
  /** The other nodes' regions that are running. */
  readonly #others = new Set<Process>();
  readonly #leaving = new WeakSet<Process>();
  /** Computed when it is first needed after a change. */
  #owners: (Process | undefined)[] | undefined = undefined;

  constructor(self: Process, name: string, onChange: () => void) {
    this.self = self;
    this.#name = name;
    this.#onChange = onChange;
  }

  get isLeaving(): boolean {
    return this.#leaving.has(this.self);
  }

  /** Whether another node would take this node's shards. */
  get hasSuccessor(): boolean {
    return [...this.#others].some((region) => !this.#leaving.has(region));
  }

  hasLeft(region: Process): boolean {
    return this.#leaving.has(region);
  }

  /** The region that should hold a shard. It is undefined if every region is leaving. */
  ownerOf(shard: number): Process | undefined {
    if (this.#owners === undefined) {
      const staying = [...this.#others, this.self].filter((region) => !this.#leaving.has(region));
      const byName = new Map(staying.map((region) => [region.node ?? this.#name, region]));
      this.#owners = place([...byName.keys()]).map((name) => (name === undefined ? undefined : byName.get(name)));
    }
    return this.#owners[shard];
  }

  /** Looks for regions that are new. Each holds the same name on its own node. */
  discover(mesh: Mesh): void {
    for (const peer of mesh.peers.values()) {
      const region = peer.holders.get(this.self.name as string);
      if (!region?.alive || this.#others.has(region)) continue;
      this.#others.add(region);
      watch(region, { down: () => this.#others.delete(region) && this.#changed() });
      if (this.isLeaving) this.tell(region, { op: 'leaving' });
      this.#changed();
    }
  }

  markLeaving(region: Process): void {
    this.#leaving.add(region);
    this.#changed();
  }

  /** Returns a promise while the way to the region is full. Throws if the message cannot be encoded. */
  tell(region: Process, message: Outgoing): Promise<void> | undefined {
    return region.send({ ...message, from: this.self });
  }

  tellAll(message: Outgoing): void {
    for (const region of [this.self, ...this.#others]) this.tell(region, message);
  }

  #changed(): void {
    this.#owners = undefined;
    this.#onChange();
  }
}
