import { ActorProcess, type Behaviour } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { SupervisorError } from '../errors.js';
import { type ExitReason, SHUTDOWN } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { ExitMessage } from '../process/signals.js';
import { startError, whenStarted } from '../process/start.js';
import { ignore } from '../process/wait.js';
import type { ChildSpec, Restart, Shutdown } from './child.js';
import { ChildRecord, countOf, SupervisorBehaviour } from './child-record.js';
import type { RestartSettings } from './restart-options.js';
import { GAVE_UP, isDueRestart, RestartPolicy } from './restart-policy.js';
import { shutDown } from './shutdown.js';
import { reportFailedRestart, spawnChild, startFailure, startTimeoutOf } from './start-child.js';

export interface DynamicPlan extends RestartSettings {
  readonly maxChildren: number;
  readonly defaultRestart: Restart;
  specFor(args: readonly unknown[]): ChildSpec;
}

/** A child, with its key if it is in a registry. */
class DynamicChild extends ChildRecord {
  key: string | undefined = undefined;
  /** The arguments that the child was started with. They are kept only if the child has a key. */
  args: readonly unknown[] | undefined = undefined;
  /** Calls that are waiting for the child to start or to be removed. */
  callers: Call[] | undefined = undefined;
  stopping = false;

  get isUsable(): boolean {
    const { process } = this;
    if (!process?.alive || process.onStart !== undefined || this.stopping) return false;
    return !(process instanceof ActorProcess && process.isStopping);
  }
}

/**
 * A message that resumes a child's restart. With a `failure`, the last start failed and the restart policy applies
 * again. Without one, the backoff is over and the child starts now.
 */
class RestartAttempt {
  readonly child: DynamicChild;
  readonly failure: ExitReason | undefined;

  constructor(child: DynamicChild, failure?: ExitReason) {
    this.child = child;
    this.failure = failure;
    child.awaiting = this;
  }
}

const REQUESTS = new Set(['children', 'countChildren', 'startChild', 'stopChild', 'getOrStart']);

/**
 * The behaviour of a supervisor with many unordered children of one kind. It never blocks: children start and stop
 * concurrently, so a slow child delays no other, and a request's cost does not depend on the number of children.
 */
export class DynamicSupervision extends SupervisorBehaviour implements Behaviour {
  readonly byKey = new Map<string, DynamicChild>();
  readonly #plan: DynamicPlan;
  readonly #policy: RestartPolicy;
  readonly #byProcess = new Map<unknown, DynamicChild>();
  #self!: ActorProcess;

  constructor(plan: DynamicPlan) {
    super();
    this.#plan = plan;
    this.#policy = new RestartPolicy(plan);
  }

  get children(): Iterable<DynamicChild> {
    return this.#byProcess.values();
  }

  childWith(process: unknown): DynamicChild | undefined {
    return this.#byProcess.get(process);
  }

  describeChild(process: Process): Record<string, unknown> | undefined {
    const child = this.childWith(process);
    const key = child?.args?.[0];
    return child?.key === undefined ? undefined : { key: typeof key === 'string' ? key : child.key };
  }

  init(self: ActorProcess): void {
    this.#self = self;
    self.trapExits = true;
  }

  answers(name: string): boolean {
    return REQUESTS.has(name);
  }

  handle(message: unknown): void {
    if (message instanceof ExitMessage) this.#onExit(message);
    else if (message instanceof RestartAttempt) this.#attempt(message);
    else if (message instanceof Call) this.#serve(message);
  }

  async terminate(): Promise<void> {
    const byPolicy = new Map<Shutdown, Process[]>();
    for (const { process, spec } of this.children) {
      if (!byPolicy.has(spec.shutdown)) byPolicy.set(spec.shutdown, []);
      if (process !== undefined) byPolicy.get(spec.shutdown)?.push(process);
    }
    await Promise.all([...byPolicy].map(([policy, processes]) => shutDown(this.#self, processes, policy)));
  }

  #serve(call: Call): void {
    const { name, args } = call;
    try {
      if (name === 'startChild') this.#add(call, args);
      else if (name === 'getOrStart') this.#getOrStart(call, args[0] as string, args.slice(1));
      else if (name === 'stopChild') this.#stop(call, args[0]);
      else if (name === 'countChildren') call.resolve(countOf(this.children));
      else call.resolve(Array.from(this.children, (child) => child.describe()));
    } catch (error) {
      call.reject(error);
    }
  }

  #getOrStart(call: Call, key: string, args: readonly unknown[]): void {
    const child = this.byKey.get(key);
    if (child === undefined) this.#add(call, args, key);
    else if (child.isUsable) call.resolve(child.process);
    else enqueue(child, call);
  }

  #add(call: Call, args: readonly unknown[], key?: string): void {
    const { maxChildren, defaultRestart } = this.#plan;
    if (this.#byProcess.size >= maxChildren) {
      throw new SupervisorError('MAX_CHILDREN', `${this.#self} has ${maxChildren} children, which is its maxChildren`);
    }
    const spec = this.#plan.specFor(args);
    const child = new DynamicChild(spec.id ?? spec.kind, spec, defaultRestart);
    this.#policy.check(child);
    child.callers = [call];
    this.#spawn(child, key !== undefined);
    if (key === undefined) return;
    child.key = key;
    child.args = args;
    this.byKey.set(key, child);
  }

  #stop(call: Call, pidOrKey: unknown): void {
    const child = typeof pidOrKey === 'string' ? this.byKey.get(pidOrKey) : this.childWith(pidOrKey);
    if (child === undefined) throw new SupervisorError('NO_SUCH_CHILD', `${this.#self} has no child ${pidOrKey}`);
    const { process, stopping } = child;
    child.stopping = true;
    enqueue(child, call);
    if (process === undefined) this.#remove(child);
    else if (!stopping) shutDown(this.#self, [process], child.spec.shutdown).catch(ignore);
  }

  #spawn(child: DynamicChild, isBlocking: boolean): void {
    const process = spawnChild(child.spec, this.#self, child.id, isBlocking);
    this.#byProcess.delete(child.latest);
    this.#byProcess.set(process, child);
    child.process = process;
    child.latest = process;
    whenStarted(process, startTimeoutOf(child.spec, isBlocking), (failure) => {
      if (failure !== undefined) this.#onFailedStart(child, startError(process, failure));
      else if (!child.stopping) for (const call of takeCallers(child)) call.resolve(process);
    });
  }

  #onFailedStart(child: DynamicChild, error: unknown): void {
    child.process = undefined;
    if (this.#self.isEnding) return;
    if (child.stopping) {
      this.#remove(child);
    } else if (child.restarts === 0) {
      for (const call of takeCallers(child)) call.reject(startFailure(child.id, error));
      this.#remove(child);
    } else if (!child.canRestart) {
      this.#leaveStopped(child);
    } else {
      this.#self.deliver(new RestartAttempt(child, reportFailedRestart(this.#self, child.id, error)));
    }
  }

  #onExit({ pid, reason }: ExitMessage): void {
    const child = this.childWith(pid);
    if (child?.process !== pid || pid.alive) return;
    const due = !child.stopping && isDueRestart(child, reason);
    child.process = undefined;
    if (due) this.#restart(child, reason);
    else this.#leaveStopped(child);
  }

  #leaveStopped(child: DynamicChild): void {
    this.#remove(child);
    if (!child.stopping && this.#policy.isFinishedBy(child, this.children)) this.#self.finish(SHUTDOWN);
  }

  #restart(child: DynamicChild, reason: ExitReason): void {
    if (!this.#policy.permits(this.#self, child, reason)) {
      this.#self.finish(GAVE_UP);
      return;
    }
    const delay = this.#policy.delayFor(child);
    if (delay === 0) this.#attempt(new RestartAttempt(child));
    else this.#self.sendAfter(delay, new RestartAttempt(child));
  }

  #attempt(attempt: RestartAttempt): void {
    const { child, failure } = attempt;
    if (child.awaiting !== attempt) return;
    child.awaiting = undefined;
    if (!child.canRestart) this.#leaveStopped(child);
    else if (failure !== undefined) this.#restart(child, failure);
    else this.#startAgain(child);
  }

  #startAgain(child: DynamicChild): void {
    child.restarts++;
    try {
      this.#spawn(child, true);
    } catch (error) {
      this.#onFailedStart(child, error);
    }
  }

  /** Removes a child. Waiting `stopChild` calls resolve, and waiting `getOrStart` calls are queued again. */
  #remove(child: DynamicChild): void {
    child.awaiting = undefined;
    this.#byProcess.delete(child.latest);
    if (child.key !== undefined) this.byKey.delete(child.key);
    for (const call of takeCallers(child)) {
      if (call.name === 'stopChild') call.resolve(undefined);
      else if (call.name === 'getOrStart') this.#self.deliver(call);
      else call.reject(new SupervisorError('NO_SUCH_CHILD', `Child "${child.id}" was stopped while it started`));
    }
  }
}

function enqueue(child: DynamicChild, call: Call): void {
  child.callers ??= [];
  child.callers.push(call);
}

function takeCallers(child: DynamicChild): Call[] {
  const callers = child.callers ?? [];
  child.callers = undefined;
  return callers;
}
