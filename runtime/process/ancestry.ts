import type { Process } from './process.js';

export function descendsFrom(process: Process, root: Process): boolean {
  return hasAncestor(process, (ancestor) => ancestor === root);
}

/** Whether an ancestor of `process` has ended, which means that `process` is about to end too. */
export function isOrphaned(process: Process): boolean {
  return hasAncestor(process, (ancestor) => !ancestor.alive);
}

function hasAncestor(process: Process, test: (ancestor: Process) => boolean): boolean {
  for (let ancestor = process.parent; ancestor !== undefined; ancestor = ancestor.parent) {
    if (test(ancestor)) return true;
  }
  return false;
}
