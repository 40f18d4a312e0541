import { asLocal } from '../process/base-process.js';
import { setOrphanHook } from '../process/distribution-hooks.js';
import { watch } from '../process/monitor.js';
import type { Process } from '../process/process.js';
import type { BaseSelf, Pid } from '../process/types.js';
import type { Lease } from './carrier.js';

interface Tree {
  readonly lease: Lease;
  /** The live processes whose parent has ended. No link leads to them from the root any more. */
  orphans: Set<Process> | undefined;
  isKilled: boolean;
}

/** The tree of each root, and of each process whose parent has ended. */
const trees = new WeakMap<Process, Tree>();
const roots = new WeakSet<Process>();

/** Records that `root` and all its descendants run under `lease`. */
export function runUnder(lease: Lease, root: Process): void {
  trees.set(root, { lease, orphans: undefined, isKilled: false });
  roots.add(root);
  setOrphanHook(keepChildren);
}

/** The lease of the process, or of its nearest ancestor that has one. */
export function leaseOf(process: Process): Lease | undefined {
  return treeOf(process)?.lease;
}

/**
 * The token of the lease that a process runs under, as part of a singleton or of a keyed actor. It is undefined for any
 * other process. Each new holder of a lease has a greater token, so a database that remembers the greatest can refuse
 * a late write from an earlier holder.
 * @example await db.query('update jobs set state = $1, token = $2 where token <= $2', [state, leaseToken(self)]);
 */
export function leaseToken(self: BaseSelf | Pid): number | undefined {
  return leaseOf(asLocal('leaseToken', self))?.token;
}

/** The processes under the lease of `root` that have outlived their parents. */
export function orphansOf(root: Process): Process[] {
  return roots.has(root) ? [...(trees.get(root)?.orphans ?? [])] : [];
}

/** Kills a process and all its descendants, so that none of them handles another message, even if it traps exits. */
export function killTree(root: Process): void {
  const doomed = new Set([root]);
  for (const process of doomed) {
    if (roots.has(process)) (trees.get(process) as Tree).isKilled = true;
    for (const below of [...process.children(), ...orphansOf(process)]) doomed.add(below);
  }
  for (const process of doomed) process.kill();
}

function treeOf(process: Process): Tree | undefined {
  for (let each: Process | undefined = process; each !== undefined; each = each.parent) {
    const tree = trees.get(each);
    if (tree !== undefined) return tree;
  }
  return undefined;
}

/** Keeps the children of a process that has ended in its tree, since one that traps exits may work on for long. */
function keepChildren(parent: Process): void {
  const tree = treeOf(parent);
  if (tree === undefined) return;
  const children = parent.children();
  for (const child of children) {
    if (!trees.has(child)) trees.set(child, tree);
    // A child may have ended with its exit still to be propagated, and is then linked to its own children yet.
    if (!child.alive) for (const grandchild of child.children()) children.push(grandchild);
    else if (tree.isKilled) child.kill();
    else keepOrphan(tree, child);
  }
}

function keepOrphan(tree: Tree, orphan: Process): void {
  tree.orphans ??= new Set();
  tree.orphans.add(orphan);
  watch(orphan, { down: () => tree.orphans?.delete(orphan) });
}
