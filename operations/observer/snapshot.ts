import { z } from 'zod';
import type { Pid } from '../../runtime/index.js';
import {
  asProcess,
  byParent,
  detailsOf,
  infoOf,
  inOrder,
  liveProcesses,
  type Process,
  supervisionOf,
} from '../../runtime/internal.js';
import { formatAddress } from '../../transports/address.js';
import { listeners } from '../../transports/listener/handle.js';
import { crashes } from './crashes.js';
import { durableSummary } from './durable.js';
import { stateText } from './state.js';
import { clip, describeWork } from './text.js';

/** However many processes there are, the page is sent no more rows than this. */
const MAX_ROWS = 400;
const PAGE_SIZE = 15;
const OPEN_DEPTH = 6;
const BUSIEST = 5;

/** What one page is showing. Processes are identified by their ids, and the root of the tree by 0. */
export const viewSchema = z.object({
  /** Default: the node that serves the page. */
  node: z.string().max(64).optional(),
  /** The processes whose rows the user has expanded or collapsed, away from their default. */
  toggled: z.array(z.int()).max(MAX_ROWS).default([]),
  /** For each parent's id, the index of the first child that is shown. */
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
    work: describeWork(detailsOf(process)),
  };
}

function treeOf(all: Process[], { toggled, offsets, find }: View): object[] {
  const wanted = find.toLowerCase();
  const isWanted = (process: Process) =>
    `${process.label}#${process.id} ${process.name ?? ''} ${process.parent?.describeChild?.(process)?.key ?? ''}`
      .toLowerCase()
      .includes(wanted);
  const childrenByParent = find === '' ? byParent(all) : new Map([[undefined, all.filter(isWanted)]]);
  const rows: object[] = [];

  function add(parent: Process | undefined, depth: number): void {
    const siblings = childrenByParent.get(parent) ?? [];
    const total = siblings.length;
    const from = Math.max(Math.min(offsets[parent?.id ?? 0] ?? 0, total - PAGE_SIZE), 0);
    for (const process of parent && total <= PAGE_SIZE
      ? inOrder(parent, siblings)
      : siblings.slice(from, from + PAGE_SIZE)) {
      if (rows.length >= MAX_ROWS) return;
      const children = childrenByParent.get(process)?.length ?? 0;
      const isOpen = children > 0 && depth < OPEN_DEPTH !== toggled.includes(process.id);
      rows.push({ ...rowOf(process), depth, children, isOpen });
      if (isOpen) add(process, depth + 1);
    }
    if (total > PAGE_SIZE) rows.push({ pager: parent?.id ?? 0, depth, from, size: PAGE_SIZE, total });
  }
  add(undefined, 0);
  return rows;
}

function panelOf(process: Process, showState: boolean) {
  const { pid, parent, links, monitors, monitoredBy, details, ...facts } = infoOf(process);
  const some = (pids: readonly Pid[]) => ({ count: pids.length, first: pids.slice(0, PAGE_SIZE).map(brief) });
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
  return { ...brief(pid), facts: texts, relations, state: showState ? stateText(process) : undefined };
}

/** What a page shows of this program, as plain data of bounded size. It takes one pass over the processes. */
export function snapshot(view: View, showState: boolean) {
  const all = liveProcesses();
  const lengthOf = ({ mailboxSize }: Process) => mailboxSize;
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
    durable: durableSummary(),
    selected: selected && panelOf(selected, showState),
  };
}
