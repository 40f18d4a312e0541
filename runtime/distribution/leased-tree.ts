import type { Process } from '../process/process.js';
import type { Lease } from './carrier.js';

const leases = new WeakMap<Process, Lease>();

/** Records that `root` and all its descendants run under `lease`. */
export function runUnder(lease: Lease, root: Process): void {
  leases.set(root, lease);
}

/** The lease of the process, or of its nearest ancestor that has one. */
export function leaseOf(process: Process): Lease | undefined {
  for (let each: Process | undefined = process; each !== undefined; each = each.parent) {
    const lease = leases.get(each);
    if (lease !== undefined) return lease;
  }
  return undefined;
}

/** Kills a process and all its descendants, so that none of them handles another message, even if it traps exits. */
export function killTree(root: Process): void {
  const tree = [root];
  for (const process of tree) for (const child of process.children()) tree.push(child);
  for (const process of tree) process.kill();
}
