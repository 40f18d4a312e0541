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
 * A snapshot of every live process, arranged by who started whom, or of just the tree under `root`. It asks no process
 * anything, so it works on a tree that is stuck.
 */
export function processTree(root?: Pid): ProcessNode[] {
  const offspring = byParent(liveProcesses());
  const tops = root === undefined ? (offspring.get(undefined) ?? []) : [asProcess(root)].filter(({ alive }) => alive);
  const forest: ProcessNode[] = [];
  // A queue and not recursion, as a tree can be of any depth.
  const queue = tops.map((process) => ({ process, siblings: forest }));
  for (const { process, siblings } of queue) {
    const children: ProcessNode[] = [];
    siblings.push({ ...infoOf(process), children });
    for (const child of inOrder(process, offspring.get(process) ?? []))
      queue.push({ process: child, siblings: children });
  }
  return forest;
}

/** Those whose parent has ended, or who have none, are under `undefined`. */
export function byParent(processes: readonly Process[]): Map<Process | undefined, Process[]> {
  const offspring = new Map<Process | undefined, Process[]>();
  for (const process of processes) {
    const parent = process.parent?.alive ? process.parent : undefined;
    const siblings = offspring.get(parent);
    if (siblings === undefined) offspring.set(parent, [process]);
    else siblings.push(process);
  }
  return offspring;
}

/** A supervisor's children keep their places when they are restarted; any others go by age. */
export function inOrder(parent: Process, children: Process[]): Iterable<Process> {
  const supervised = Array.from(supervisionOf(parent)?.children ?? [], ({ process }) => process);
  return new Set([...supervised.filter((process): process is Process => process?.alive === true), ...children]);
}

/**
 * Draws a snapshot as text. Past `maxChildren` (default: 50), a process's children are only counted.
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
