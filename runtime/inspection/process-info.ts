import { ActorProcess } from '../actor/actor-process.js';
import { asProcess } from '../process/base-process.js';
import { detailsOf } from '../process/crash-report.js';
import { Monitor } from '../process/monitor.js';
import type { Process } from '../process/process.js';
import { members } from '../process/small-set.js';
import type { Pid } from '../process/types.js';
import { SupervisorBehaviour } from '../supervisor/child-record.js';

/** A snapshot of a process. */
export interface ProcessInfo {
  readonly pid: Pid;
  readonly label: string;
  readonly name: string | undefined;
  readonly kind: 'function' | 'actor' | 'supervisor';
  /** The process that started this one, and is or was linked to it. */
  readonly parent: Pid | undefined;
  readonly trapExits: boolean;
  readonly mailboxLength: number;
  /** Sends that wait for room in its mailbox. */
  readonly waitingSenders: number;
  /** Messages that its mailbox has dropped. */
  readonly dropped: number;
  readonly links: readonly Pid[];
  /** The processes that it monitors, once for each monitor. */
  readonly monitors: readonly Pid[];
  readonly monitoredBy: readonly Pid[];
  /** How many times its supervisor has restarted it. */
  readonly restarts: number;
  /** Details of its current work, such as a connection's peer or a request's path. */
  readonly details: Readonly<Record<string, unknown>>;
}

export function supervisionOf(process: Process | undefined): SupervisorBehaviour | undefined {
  return process instanceof ActorProcess && process.behaviour instanceof SupervisorBehaviour
    ? process.behaviour
    : undefined;
}

export function infoOf(process: Process): ProcessInfo {
  const waitingSenders = process.capacity?.waitingSenders ?? 0;
  const shape = process instanceof ActorProcess ? 'actor' : 'function';
  return {
    pid: process,
    label: process.label,
    name: process.name,
    kind: supervisionOf(process) ? 'supervisor' : shape,
    parent: process.parent,
    trapExits: process.trapExits,
    mailboxLength: (process.mailbox?.size ?? 0) - waitingSenders,
    waitingSenders,
    dropped: process.capacity?.dropped ?? 0,
    links: members(process.links),
    monitors: members(process.resources).flatMap((each) => (each instanceof Monitor ? each.target : [])),
    monitoredBy: members(process.watchers).flatMap((each) => (each instanceof Monitor ? each.owner : [])),
    restarts: supervisionOf(process.parent)?.childWith(process)?.restarts ?? 0,
    details: detailsOf(process),
  };
}

/** Describes a process without disturbing it, or returns undefined if it has ended or is on another node. */
export function processInfo(pid: Pid): ProcessInfo | undefined {
  return asProcess(pid).alive && pid.node === undefined ? infoOf(asProcess(pid)) : undefined;
}
