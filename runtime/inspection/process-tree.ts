import { escapeControls } from '../logger.js';
import { asProcess } from '../process/base-process.js';
import type { Process } from '../process/process.js';
import { liveProcesses } from '../process/table.js';
import type { Pid } from '../process/types.js';
import { infoOf, type ProcessInfo, supervisionOf } from './process-info.js';

/** A process, and the live processes that it started. */
export interface ProcessNode extends ProcessInfo {
  readonly children: readonly ProcessNode[];
}

/**
 * A snapshot of every live process, arranged by parent, or of just the tree under `root`. It sends no messages, so it
 * works on a tree that is stuck.
 */
export function processTree(root?: Pid): ProcessNode[] {
  const childrenByParent = byParent(liveProcesses());
  const roots =
    root === undefined ? (childrenByParent.get(undefined) ?? []) : [asProcess(root)].filter(({ alive }) => alive);
  const forest: ProcessNode[] = [];
  // A tree can be of any depth, so this uses a queue instead of recursion.
  const queue = roots.map((process) => ({ process, siblings: forest }));
  for (const { process, siblings } of queue) {
    const children: ProcessNode[] = [];
    siblings.push({ ...infoOf(process), children });
    for (const child of inOrder(process, childrenByParent.get(process) ?? []))
      queue.push({ process: child, siblings: children });
  }
  return forest;
}

/** Groups processes by parent. A process with no live parent is under the key `undefined`. */
export function byParent(processes: readonly Process[]): Map<Process | undefined, Process[]> {
  const childrenByParent = new Map<Process | undefined, Process[]>();
  for (const process of processes) {
    const parent = process.parent?.alive ? process.parent : undefined;
    const siblings = childrenByParent.get(parent);
    if (siblings === undefined) childrenByParent.set(parent, [process]);
    else siblings.push(process);
  }
  return childrenByParent;
}

/** Orders children. A supervisor's children keep their position across restarts; any others follow, oldest first. */
export function inOrder(parent: Process, children: Process[]): Iterable<Process> {
  const supervised = Array.from(supervisionOf(parent)?.children ?? [], ({ process }) => process);
  return new Set([...supervised.filter((process): process is Process => process?.alive === true), ...children]);
}

/**
 * Draws a snapshot as text. It shows up to `maxChildren` (default: 50) children of a process, and counts the rest.
 * @example console.log(formatTree(processTree()));
 */
export function formatTree(nodes: readonly ProcessNode[], { maxChildren = 50 }: { maxChildren?: number } = {}): string {
  const lines: string[] = [];
  const stack: { item: ProcessNode | string; branch: string; indent: string }[] = nodes
    .map((item) => ({ item, branch: '', indent: '' }))
    .reverse();
  for (let next = stack.pop(); next !== undefined; next = stack.pop()) {
    const { item, branch, indent } = next;
    lines.push(branch + (typeof item === 'string' ? item : describe(item)));
    if (typeof item === 'string') continue;
    const hidden = item.children.length - maxChildren;
    const shown = [...item.children.slice(0, maxChildren), ...(hidden > 0 ? [`… and ${hidden} more`] : [])];
    for (const [index, child] of shown.reverse().entries()) {
      const isLast = index === 0;
      stack.push({
        item: child,
        branch: `${indent}${isLast ? '└─ ' : '├─ '}`,
        indent: `${indent}${isLast ? '   ' : '│  '}`,
      });
    }
  }
  return lines.join('\n');
}

function describe({ pid, kind, name, mailboxLength, restarts, details }: ProcessNode): string {
  const facts = Object.entries({ name, mailbox: mailboxLength, restarts, ...details })
    .filter(([, value]) => value && String(value) !== '')
    .map(([key, value]) => `, ${key} ${value}`);
  return escapeControls(`${pid} ${kind}${facts.join('')}`).replaceAll('\n', '\\n');
}
