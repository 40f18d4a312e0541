import type { Process } from '../process/process.js';
import type { Pid } from '../process/types.js';
import type { ChildSpec, Restart } from './child.js';

/** One child, as its supervisor sees it. */
export interface ChildInfo<P extends Pid = Pid> {
  readonly id: string;
  /** Undefined while the child is not running. */
  readonly pid: P | undefined;
  /** A `restarting` child has ended, and waits for its backoff or for another attempt. */
  readonly status: 'running' | 'restarting' | 'stopped';
  readonly type: 'worker' | 'supervisor';
  readonly restart: Restart;
  /** How many times it has been restarted. */
  readonly restarts: number;
}

/** What `countChildren` resolves with. */
export interface ChildCounts {
  /** Every child that the supervisor knows, running or not. */
  readonly specs: number;
  /** The children that are running. */
  readonly active: number;
  /** The children that are not supervisors, running or not. */
  readonly workers: number;
  /** The children that are supervisors, running or not. */
  readonly supervisors: number;
}

/** A supervisor's record of one child, which outlives the child's processes. */
export class ChildRecord {
  readonly id: string;
  readonly spec: ChildSpec;
  readonly restart: Restart;
  process: Process | undefined = undefined;
  /** The child's latest process. Unlike `process`, this stays set after the process has ended. */
  latest: Process | undefined = undefined;
  restarts = 0;
  /** The message that will restart the child. Any other restart message for this child is stale. */
  awaiting: object | undefined = undefined;
  /** For the backoff: how many times in a row the child has ended, and when its last backoff delay finished. */
  failures = 0;
  upSince = 0;

  constructor(id: string, spec: ChildSpec, defaultRestart: Restart) {
    this.id = id;
    this.spec = spec;
    this.restart = spec.restart ?? defaultRestart;
  }

  get canRestart(): boolean {
    return this.spec.canRestart?.() ?? true;
  }

  describe(): ChildInfo {
    const pid = this.process?.alive ? this.process : undefined;
    const status = pid ? 'running' : this.awaiting && this.canRestart ? 'restarting' : 'stopped';
    return { id: this.id, pid, status, type: this.spec.type, restart: this.restart, restarts: this.restarts };
  }
}

export function countOf(children: Iterable<ChildRecord>): ChildCounts {
  const counts = { specs: 0, active: 0, workers: 0, supervisors: 0 };
  for (const { process, spec } of children) {
    counts.specs++;
    if (process?.alive) counts.active++;
    counts[spec.type === 'worker' ? 'workers' : 'supervisors']++;
  }
  return counts;
}

/** The base of every supervisor's behaviour. Inspection uses it to read a supervisor's children. */
export abstract class SupervisorBehaviour {
  /** The children, in start order. */
  abstract get children(): Iterable<ChildRecord>;
  abstract childWith(process: Process): ChildRecord | undefined;
}
