import { ActorProcess, type Behaviour } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { OptionsError, SupervisorError } from '../errors.js';
import { type ExitReason, SHUTDOWN } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { ExitMessage } from '../process/signals.js';
import { started } from '../process/start.js';
import { OneShotTimer } from '../process/timers.js';
import type { ChildSpec } from './child.js';
import { ChildRecord, countOf, SupervisorBehaviour } from './child-record.js';
import { GAVE_UP, isDueRestart, type PolicySettings, RestartPolicy } from './restart-policy.js';
import { killOverdue, shutDown, shutdownTimeoutOf } from './shutdown.js';
import { awaitPredecessor, reportFailedRestart, spawnChild, startFailure, startTimeoutOf } from './start-child.js';

/** Which other children restart when a child ends: none, all, or those started after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

export interface SupervisionPlan extends PolicySettings {
  readonly strategy: Strategy;
  readonly children: readonly ChildSpec[];
  /** Runs in the supervisor before any child starts, to acquire resources that the children share. */
  readonly prepare?: (self: Process) => unknown;
  /** Stops the children all at once, for children that are alike and should share one deadline. */
  readonly together?: boolean;
}

/**
 * The remaining steps of a restart. They wait in the mailbox or on a timer, so that the supervisor can answer requests
 * and be stopped in the meantime.
 */
class PendingRestart {
  readonly resume: () => unknown;

  constructor(resume: () => unknown) {
    this.resume = resume;
  }
}

const REQUESTS = new Set(['children', 'countChildren', 'startChild', 'stopChild', 'restartChild', 'deleteChild']);

/** The behaviour of a supervisor whose children are ordered. Like OTP's, it starts and stops one at a time. */
export class Supervision extends SupervisorBehaviour implements Behaviour {
  readonly #plan: SupervisionPlan;
  readonly #policy: RestartPolicy;
  #children: ChildRecord[] = [];
  #self!: ActorProcess;
  /** The child that the supervisor is waiting for to start. */
  #starting: { readonly process: Process; readonly spec: ChildSpec; timer?: OneShotTimer } | undefined;
  #isStopRequested = false;
  readonly #isBlocking: boolean;

  /** `isBlocking` says that a running supervisor is waiting for this one to start. */
  constructor(plan: SupervisionPlan, isBlocking = false) {
    super();
    this.#isBlocking = isBlocking;
    this.#plan = plan;
    this.#policy = new RestartPolicy(plan);
    for (const spec of plan.children) {
      if (this.#find(spec.id)) throw new OptionsError(`Two children have the id "${spec.id}"; give each its own`);
      this.#children.push(this.#record(spec));
    }
  }

  get children(): readonly ChildRecord[] {
    return this.#children;
  }

  childWith(process: unknown): ChildRecord | undefined {
    return this.#children.find((child) => child.process === process);
  }

  async init(self: ActorProcess): Promise<void> {
    this.#self = self;
    self.trapExits = true;
    await this.#plan.prepare?.(self);
    try {
      for (const child of this.#children) await this.#startFirst(child);
    } catch (error) {
      await this.terminate();
      throw error;
    }
  }

  answers(name: string): boolean {
    return REQUESTS.has(name);
  }

  handle(message: unknown): unknown {
    if (message instanceof ExitMessage) return this.#onExit(message);
    if (message instanceof PendingRestart) return message.resume();
    if (!(message instanceof Call)) return undefined;
    return this.#answer(message).then(
      (reply) => message.resolve(reply),
      (error) => message.reject(error),
    );
  }

  /** A child's `init` that hangs must not block a stop, so a starting child gets only its `shutdown` time to finish. */
  onStopRequested(): void {
    this.#isStopRequested = true;
    const starting = this.#starting;
    if (starting === undefined || starting.timer !== undefined) return;
    const { process, spec } = starting;
    starting.timer = new OneShotTimer(shutdownTimeoutOf(spec.shutdown), () =>
      killOverdue(this.#self, [process], spec.shutdown),
    );
    if (process instanceof ActorProcess) process.behaviour?.onStopRequested?.();
  }

  async terminate(): Promise<void> {
    if (this.#plan.together) await Promise.all(this.#children.map((child) => this.#stopInReverse([child])));
    else await this.#stopInReverse(this.#children);
  }

  async #answer({ name, args: [argument] }: Call): Promise<unknown> {
    if (name === 'children') return this.#children.map((child) => child.describe());
    if (name === 'countChildren') return countOf(this.#children);
    if (name === 'startChild') return this.#add(argument as ChildSpec);

    const child = this.#find(argument);
    if (child === undefined) throw new SupervisorError('NO_SUCH_CHILD', `${this.#self} has no child "${argument}"`);
    if (name === 'stopChild') return this.#stopInReverse([child]);
    if (child.process || (child.awaiting && child.canRestart)) {
      throw new SupervisorError('CHILD_RUNNING', `Child "${child.id}" is running or restarting; stop it first`);
    }
    child.awaiting = undefined;
    return name === 'restartChild' ? this.#startOrExplain(child) : this.#remove(child);
  }

  async #add(spec: ChildSpec): Promise<Process> {
    if (this.#find(spec.id)) {
      throw new SupervisorError('CHILD_EXISTS', `${this.#self} has a child "${spec.id}"; restart or delete that one`);
    }
    const child = this.#record(spec);
    const process = await this.#startOrExplain(child);
    this.#children.push(child);
    return process;
  }

  #onExit({ pid, reason }: ExitMessage): unknown {
    const child = this.childWith(pid);
    if (child === undefined || pid.alive) return undefined;
    const due = isDueRestart(child, reason);
    this.#clearProcess(child);
    return due ? this.#restart(child, reason) : this.#leaveStopped(child);
  }

  #leaveStopped(child: ChildRecord): void {
    if (this.#policy.isFinishedBy(child, this.#children)) this.#self.finish(SHUTDOWN);
  }

  async #restart(ended: ChildRecord, reason: ExitReason): Promise<void> {
    if (!ended.canRestart) return this.#leaveStopped(ended);
    if (!this.#policy.permits(this.#self, ended, reason)) return this.#self.finish(GAVE_UP);
    await this.#stopInReverse(this.#affectedBy(ended));
    const affected = this.#affectedBy(ended);
    const delay = this.#policy.delayFor(ended);
    if (delay === 0) await this.#startAgain(affected);
    else
      this.#self.sendAfter(
        delay,
        this.#postpone(affected, (due) => this.#startAgain(due)),
      );
  }

  async #startAgain(children: readonly ChildRecord[]): Promise<void> {
    for (const child of children) {
      try {
        if (child.canRestart) {
          child.restarts++;
          await this.#start(child, true);
        } else {
          this.#leaveStopped(child);
        }
      } catch (error) {
        if (!this.#self.alive) return;
        if (!child.canRestart) {
          this.#leaveStopped(child);
          continue;
        }
        const reason = reportFailedRestart(this.#self, child.id, error);
        return this.#self.deliver(this.#postpone([child], () => this.#restart(child, reason)));
      }
    }
  }

  /** Marks `children` as restarting. `resume` gets those that nothing has stopped or restarted in the meantime. */
  #postpone(children: readonly ChildRecord[], resume: (due: ChildRecord[]) => unknown): PendingRestart {
    const pending = new PendingRestart(() => {
      const due = children.filter((child) => child.awaiting === pending);
      for (const child of due) child.awaiting = undefined;
      return due.length > 0 && resume(due);
    });
    for (const child of children) child.awaiting = pending;
    return pending;
  }

  #affectedBy(child: ChildRecord): ChildRecord[] {
    const { strategy } = this.#plan;
    if (strategy === 'one_for_one') return [child];
    const first = strategy === 'one_for_all' ? 0 : this.#children.indexOf(child);
    return this.#children.slice(first).filter(({ canRestart }) => canRestart);
  }

  async #start(child: ChildRecord, isBlocking: boolean): Promise<Process> {
    const { spec } = child;
    const predecessor = spec.predecessor?.();
    if (predecessor !== undefined) await this.#waitOn(predecessor, spec, awaitPredecessor(spec, predecessor));
    const process = spawnChild(spec, this.#self, child.id, isBlocking);
    await this.#waitOn(process, spec, started(process, startTimeoutOf(spec, isBlocking)));
    child.process = process;
    child.latest = process;
    return process;
  }

  /** Notes which process the supervisor is waiting for, so that a request to stop can limit the wait. */
  async #waitOn(process: Process, spec: ChildSpec, wait: Promise<unknown>): Promise<void> {
    this.#starting = { process, spec };
    if (this.#isStopRequested) this.onStopRequested();
    try {
      await wait;
    } finally {
      this.#starting.timer?.cancel();
      this.#starting = undefined;
    }
  }

  /** A child that was stopped through its handle stays stopped, even when its supervisor is restarted. */
  async #startFirst(child: ChildRecord): Promise<void> {
    try {
      if (child.canRestart) await this.#start(child, this.#isBlocking);
    } catch (error) {
      if (child.canRestart) throw startFailure(child.id, error);
    }
    if (child.process === undefined) this.#clearProcess(child);
  }

  #startOrExplain(child: ChildRecord): Promise<Process> {
    return this.#start(child, true).catch((error) => Promise.reject(startFailure(child.id, error)));
  }

  async #stopInReverse(children: readonly ChildRecord[]): Promise<void> {
    for (const child of children.toReversed()) {
      child.awaiting = undefined;
      if (child.process === undefined) continue;
      await shutDown(this.#self, [child.process], child.spec.shutdown);
      this.#clearProcess(child);
    }
  }

  /** Forgets a child's process, so that its `EXIT` is ignored if that is still in the mailbox. */
  #clearProcess(child: ChildRecord): void {
    child.process = undefined;
    if (child.restart === 'temporary') this.#remove(child);
  }

  #remove(child: ChildRecord): void {
    this.#children = this.#children.filter((other) => other !== child);
  }

  #find(id: unknown): ChildRecord | undefined {
    return this.#children.find((child) => child.id === id);
  }

  #record(spec: ChildSpec): ChildRecord {
    const isFree = (id: string) => !this.#find(id) && !this.#plan.children.some((other) => other.id === id);
    let id = spec.id ?? spec.kind;
    for (let n = 2; spec.id === undefined && !isFree(id); n++) id = `${spec.kind}-${n}`;
    const child = new ChildRecord(id, spec, 'permanent');
    this.#policy.check(child);
    return child;
  }
}
