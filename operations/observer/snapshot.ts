import { z } from 'zod';
import type { Pid } from '../../runtime/index.js';
import {
  asProcess,
  byParent,
  infoOf,
  inOrder,
  liveProcesses,
  type Process,
  supervisionOf,
} from '../../runtime/internal.js';
import { formatAddress } from '../../transports/address.js';
import { listeners } from '../../transports/listener/handle.js';
import { crashes } from './crashes.js';
import { clip, describeWork } from './text.js';

/** However many processes there are, the page is sent no more rows than this. */
const MOST_ROWS = 400;
const PAGE = 15;
const OPEN_DEPTH = 6;
const BUSIEST = 5;

/** What one page is looking at. Processes are named by their ids, and the top of the tree by 0. */
export const viewSchema = z.object({
  /** Default: the one that serves the page. */
  node: z.string().max(64).optional(),
  /** Those that are not open or closed as they would be by default. */
  toggled: z.array(z.int()).max(MOST_ROWS).default([]),
  /** Where the children that are shown of each begin. */
  offsets: z.record(z.string(), z.int().min(0)).default({}),
  find: z.string().max(200).default(''),
  selected: z.int().optional(),
});

export type View = z.output<typeof viewSchema>;

function brief(pid: Pid) {
  return { id: pid.id, label: clip(pid.label) };
}

/** Cheaper than `infoOf`, which lists every link of a supervisor. */
function rowOf(process: Process) {
  return {
    ...brief(process),
    isSupervisor: supervisionOf(process) !== undefined,
    mailbox: process.mailboxSize,
    restarts: supervisionOf(process.parent)?.childWith(process)?.restarts ?? 0,
    work: describeWork(process.describe() ?? {}),
  };
}

function treeOf(all: Process[], { toggled, offsets, find }: View): object[] {
  const wanted = find.toLowerCase();
  const isWanted = (process: Process) =>
    `${process.label}#${process.id} ${process.name ?? ''}`.toLowerCase().includes(wanted);
  const offspring = find === '' ? byParent(all) : new Map([[undefined, all.filter(isWanted)]]);
  const rows: object[] = [];

  function add(parent: Process | undefined, depth: number): void {
    const siblings = offspring.get(parent) ?? [];
    const total = siblings.length;
    const from = Math.max(Math.min(offsets[parent?.id ?? 0] ?? 0, total - PAGE), 0);
    for (const process of parent && total <= PAGE ? inOrder(parent, siblings) : siblings.slice(from, from + PAGE)) {
      if (rows.length >= MOST_ROWS) return;
      const children = offspring.get(process)?.length ?? 0;
      const isOpen = children > 0 && depth < OPEN_DEPTH !== toggled.includes(process.id);
      rows.push({ ...rowOf(process), depth, children, isOpen });
      if (isOpen) add(process, depth + 1);
    }
    if (total > PAGE) rows.push({ pager: parent?.id ?? 0, depth, from, size: PAGE, total });
  }
  add(undefined, 0);
  return rows;
}

function detailsOf(process: Process) {
  const { pid, parent, links, monitors, monitoredBy, details, ...facts } = infoOf(process);
  const some = (pids: readonly Pid[]) => ({ count: pids.length, first: pids.slice(0, PAGE).map(brief) });
  const relations = {
    parent: some(parent ? [parent] : []),
    links: some(links),
    monitors: some(monitors),
    monitoredBy: some(monitoredBy),
  };
  const texts = Object.entries({ ...facts, ...details }).map(([name, value]) => [
    name,
    clip(String(value ?? ''), 1000),
  ]);
  return { ...brief(pid), facts: texts, relations };
}

/** What a page shows of this program, as plain data of bounded size. It takes one pass over the processes. */
export function snapshot(view: View) {
  const all = liveProcesses();
  const lengthOf = ({ mailbox }: Process) => mailbox?.size ?? 0;
  const selected = view.selected === undefined ? undefined : all.find(({ id }) => id === view.selected);
  return {
    processes: all.length,
    memory: process.memoryUsage.rss(),
    rows: treeOf(all, view),
    busiest: all
      .filter((each) => lengthOf(each) > 1)
      .sort((a, b) => lengthOf(b) - lengthOf(a))
      .slice(0, BUSIEST)
      .map(rowOf),
    listeners: listeners().map((listener) => {
      const { pid, status, address, transport, allConnections, queuedConnections, maxConnections, drain } =
        listener.info();
      const place = address && formatAddress(address);
      return {
        ...brief(asProcess(pid)),
        status,
        place,
        transport,
        allConnections,
        queuedConnections,
        maxConnections,
        drain,
      };
    }),
    crashes,
    selected: selected && detailsOf(selected),
  };
}
