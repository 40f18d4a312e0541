import type { Process } from './process.js';

export function descendsFrom(process: Process, root: Process): boolean {
  return hasAncestor(process, (ancestor) => ancestor === root);
}

/** Whether a process above this one has ended, so that this one is about to. */
export function isOrphaned(process: Process): boolean {
  return hasAncestor(process, (ancestor) => !ancestor.alive);
}

function hasAncestor(process: Process, test: (ancestor: Process) => boolean): boolean {
  for (let ancestor = process.parent; ancestor !== undefined; ancestor = ancestor.parent) {
    if (test(ancestor)) return true;
  }
  return false;
}
