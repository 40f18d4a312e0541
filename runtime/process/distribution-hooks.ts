import type { Process } from './process.js';

/** What names and groups ask of the running node, so that those it exposes reach across nodes. */
export interface DistributionHooks {
  /** The holder of a name on another node. */
  holderOf(key: string): Process | undefined;
  onNamed(key: string, process: Process): void;
  /** A process of this node has joined or left the group whose encoded key is `id`. */
  onMember(type: 'join' | 'leave', id: string, process: Process): void;
  /** Sends to the group's members on other nodes. */
  broadcast(id: string, message: unknown, except: unknown): Promise<void>[];
}

/** A program is at most one node. */
export let distributionHooks: DistributionHooks | undefined;

export function setDistributionHooks(next: DistributionHooks | undefined): void {
  distributionHooks = next;
}
