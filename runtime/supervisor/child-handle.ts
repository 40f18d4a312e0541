import type { ActorProcess } from '../actor/actor-process.js';
import { ProcessError } from '../errors.js';
import { isOrphaned } from '../process/ancestry.js';
import { type ExitReason, SHUTDOWN } from '../process/exit-reason.js';
import type { Absence } from '../process/names.js';
import { type Child, type ChildSpec, type ChildStart, childSpec } from './child.js';
import { spawnChild, startAlone } from './start-child.js';

/** How one kind of handle differs from the others. */
export interface HandleOptions {
  /** Makes the error for a start while the handle is running. Default: a `ProcessError` with `START_FAILED`. */
  alreadyStarted?(message: string): Error;
  /**
   * What a restart does about an earlier process that is still ending because a supervisor above it was killed. It waits
   * for that process by default. `kill` ends it at once. `replace` lets it end in its own time beside its successor, as
   * OTP does with a supervisor, so that a listener below it need not wait to reopen its port.
   */
  readonly orphan?: 'kill' | 'replace';
  /** Whether a supervisor takes over a process that was started alone, instead of failing to start. */
  readonly isAdoptable?: boolean;
}

/**
 * The shared lifecycle of objects that are both a supervisor's child and the handle on that child's current process.
 *
 * - It has at most one process in service, and `pid` is that process. `stop` also waits for any that is still ending.
 * - After `stop`, no supervisor restarts it. Only an explicit start runs it again.
 * - Only the supervisor that started it last may restart it.
 */
export class ChildHandle implements Child {
  readonly #kind: string;
  readonly #configure: () => ChildSpec;
  readonly #options: HandleOptions;
  #latest: ActorProcess | undefined;
  /** The spec that made the latest process. Each supervisor that lists the handle has a spec of its own. */
  #startedBy: ChildSpec | undefined;
  /** Replaced processes that have yet to end. */
  readonly #orphans = new Set<ActorProcess>();
  #absence: Absence | undefined;
  #stops = 0;
  #isStopped = false;

  /** `configure` validates the options. It runs when the handle is started, alone or as part of a tree. */
  constructor(kind: string, configure: () => ChildSpec, options: HandleOptions = {}) {
    this.#kind = kind;
    this.#configure = configure;
    this.#options = options;
  }

  get pid(): ActorProcess | undefined {
    return this.#latest?.alive ? this.#latest : undefined;
  }

  /** The live process. Throws `NOPROC` if there is none. */
  get process(): ActorProcess {
    if (this.pid !== undefined) return this.pid;
    const fault =
      this.#absence?.() ??
      (this.#latest ? `${this.#latest} has ended` : 'start it, or put it among the children of a supervisor');
    throw new ProcessError('NOPROC', `The ${this.#kind} is not running: ${fault}`);
  }

  protected get hasRun(): boolean {
    return this.#latest !== undefined;
  }

  /** Why the latest process has ended, if it has. */
  protected get lastReason(): ExitReason | undefined {
    return this.#latest?.reason;
  }

  /** Whether it has been told to stop since it was last started. */
  get isStopped(): boolean {
    return this.#isStopped;
  }

  async start(): Promise<this> {
    await startAlone(this);
    return this;
  }

  /** Makes a process with no supervisor above it, and does not wait for its start. */
  spawn(): void {
    const spec = this[childSpec]();
    spawnChild(spec, undefined, spec.id ?? spec.kind, false);
  }

  async stop(): Promise<void> {
    this.markStopped();
    await this.pid?.stop(SHUTDOWN);
    for (const orphan of this.#orphans) await orphan.exited;
  }

  /** Cancels any pending restart and prevents later ones. The caller must end the process. */
  markStopped(): void {
    this.#stops++;
    this.#isStopped = true;
  }

  [childSpec](): ChildSpec {
    const inner = this.#configure();
    let stopsSeen = this.#stops;
    let hasSpawned = false;
    const spec: ChildSpec = {
      ...inner,
      canRestart: () =>
        stopsSeen === this.#stops && (!hasSpawned || this.#startedBy === spec) && (inner.canRestart?.() ?? true),
      predecessor: () => this.#predecessor(),
      explainAbsence: (explain) => {
        this.#absence = explain;
      },
      spawn: (start) => {
        this.#latest = this.#takeOver(start) ?? (inner.spawn(start) as ActorProcess);
        this.#startedBy = spec;
        this.#isStopped = false;
        stopsSeen = this.#stops;
        hasSpawned = true;
        return this.#latest;
      },
    };
    return spec;
  }

  #predecessor(): ActorProcess | undefined {
    const { pid } = this;
    if (pid === undefined) return undefined;
    if (isOrphaned(pid)) return this.#options.orphan === undefined ? pid : undefined;
    return this.#isStopped || pid.isStopping ? pid : undefined;
  }

  /** Deals with an earlier process that is still alive at a start. Returns that process if it is adopted. */
  #takeOver({ parent, label }: ChildStart): ActorProcess | undefined {
    const { pid } = this;
    const { isAdoptable, alreadyStarted } = this.#options;
    if (pid === undefined) return undefined;
    if (isOrphaned(pid)) return void this.#dropOrphan(pid);
    if (isAdoptable && parent !== undefined && pid.parent === undefined && !this.#isStopped) {
      pid.setParent(parent, label);
      return pid;
    }
    const message = `The ${this.#kind} ${pid} is running already; stop it first`;
    throw alreadyStarted?.(message) ?? new ProcessError('START_FAILED', message);
  }

  #dropOrphan(orphan: ActorProcess): void {
    this.#orphans.add(orphan);
    orphan.own(() => this.#orphans.delete(orphan));
    if (this.#options.orphan !== 'replace') orphan.kill();
  }
}
