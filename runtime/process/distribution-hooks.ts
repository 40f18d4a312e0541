import type { Process } from './process.js';

/** The hooks through which names and groups reach the running node, so that exposed ones work across nodes. */
export interface DistributionHooks {
  readonly nodeName: string;
  /** The names of the other nodes that are up. */
  peerNames(): string[];
  /** The holder of a name on any other node, or only on `node` if that is given. */
  holderOf(key: string, node?: string): Process | undefined;
  onNamed(key: string, process: Process): void;
  /** Throws if the group is exposed and `meta` cannot travel. `id` is the group's encoded key. */
  checkMeta(id: string, key: unknown, process: Process, meta: unknown): void;
  /** A process of this node has joined a group, or has new metadata in it. */
  onMember(id: string, key: unknown, process: Process, meta: unknown): void;
  /** A process of this node has left a group. */
  onLeave(id: string, process: Process): void;
  /** Sends to the group's members on other nodes. */
  broadcast(id: string, message: unknown, except: unknown): Promise<void>[];
}

/** A program is at most one node. */
export let distributionHooks: DistributionHooks | undefined;

export function setDistributionHooks(next: DistributionHooks | undefined): void {
  distributionHooks = next;
}

/** Called when a process that may have children ends, before they hear of it. It is set once there is a lease. */
export let orphanHook: ((parent: Process) => void) | undefined;

export function setOrphanHook(hook: (parent: Process) => void): void {
  orphanHook = hook;
}
