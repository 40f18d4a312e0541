import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { OptionsError } from '../errors.js';
import type { ExitReason } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { ExitMessage } from '../process/signals.js';
import { started } from '../process/start.js';
import type { Pid } from '../process/types.js';
import type { ChildSpec, Restart } from './child.js';
import {
  GAVE_UP,
  isDueRestart,
  type RestartOptions,
  RestartPolicy,
  reportFailedRestart,
  startFailure,
} from './restart-rules.js';
import { shutDown } from './shutdown.js';

/** Which children restart with one that ended: none, all, or those started after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

/** One child, as its supervisor sees it. */
export interface ChildInfo {
  readonly id: string;
  /** Undefined while the child is not running. */
  readonly pid: Pid | undefined;
  readonly type: 'worker' | 'supervisor';
  readonly restart: Restart;
  /** How many times it has been restarted. */
  readonly restarts: number;
}

export interface SupervisionPlan extends Required<RestartOptions> {
  readonly strategy: Strategy;
  readonly children: readonly ChildSpec[];
  /** Runs in the supervisor before any child starts, to acquire what they share. */
  readonly prepare?: (self: Process) => unknown;
  /** Stops the children all at once, for children that are alike and should share one deadline. */
  readonly together?: boolean;
}

class Entry {
  readonly id: string;
  readonly spec: ChildSpec;
  process: Process | undefined;
  restarts = 0;
  /** Why the last attempt to restart failed, while the next one waits its turn in the mailbox. */
  failure: ExitReason | undefined;

  constructor(id: string, spec: ChildSpec) {
    this.id = id;
    this.spec = spec;
  }
}

/** The behaviour of a supervisor whose children are ordered. Like OTP's, it starts and stops one at a time. */
export class Supervision implements Behaviour {
  readonly #plan: SupervisionPlan;
  readonly #policy: RestartPolicy;
  /** In the order of their start. */
  #entries: Entry[] = [];
  #self!: ActorProcess;

  constructor(plan: SupervisionPlan) {
    this.#plan = plan;
    this.#policy = new RestartPolicy(plan);
    for (const spec of plan.children) this.#entries.push(new Entry(this.#idFor(spec), spec));
  }

  async init(self: ActorProcess): Promise<void> {
    this.#self = self;
    self.trapExits = true;
    await this.#plan.prepare?.(self);
    for (const entry of this.#entries) {
      try {
        await this.#start(entry);
      } catch (error) {
        await this.terminate();
        throw startFailure(entry.id, error);
      }
    }
  }

  answers(name: string): boolean {
    return name === 'children' || name === 'stopChild' || name === 'restartChild';
  }

  handle(message: unknown): unknown {
    if (message instanceof ExitMessage) return this.#onExit(message);
    if (message instanceof Entry) return message.failure && this.#restart(message, message.failure);
    if (!(message instanceof Call)) return undefined;
    return this.#answer(message).then(
      (reply) => message.resolve(reply),
      (error) => message.reject(error),
    );
  }

  async terminate(): Promise<void> {
    if (this.#plan.together) await Promise.all(this.#entries.map((entry) => this.#stopInReverse([entry])));
    else await this.#stopInReverse(this.#entries);
  }

  async #answer({ name, args }: Call): Promise<unknown> {
    if (name === 'children') return this.#entries.map(describe);
    const entry = this.#entries.find(({ id }) => id === args[0]) as Entry;
    if (name === 'stopChild') return this.#stopInReverse([entry]);
    return entry.process ?? this.#start(entry);
  }

  #onExit({ pid, reason }: ExitMessage): unknown {
    const entry = this.#entries.find(({ process }) => process === pid);
    if (entry?.process === undefined) return undefined;
    const due = isDueRestart(entry.process, entry.spec.restart, reason);
    this.#vacate(entry);
    return due ? this.#restart(entry, reason) : undefined;
  }

  async #restart(ended: Entry, reason: ExitReason): Promise<void> {
    if (!this.#policy.permits(this.#self, ended.id, reason)) {
      await this.terminate();
      return this.#self.end(GAVE_UP);
    }
    await this.#stopInReverse(this.#affectedBy(ended));
    for (const entry of this.#affectedBy(ended)) {
      try {
        entry.restarts++;
        await this.#start(entry);
      } catch (error) {
        if (!this.#self.alive) return;
        // The next attempt goes through the mailbox, so that the supervisor can be asked and stopped in between.
        entry.failure = reportFailedRestart(this.#self, entry.id, error);
        return this.#self.deliver(entry);
      }
    }
  }

  #affectedBy(entry: Entry): Entry[] {
    const { strategy } = this.#plan;
    if (strategy === 'one_for_one') return [entry];
    return this.#entries.slice(strategy === 'one_for_all' ? 0 : this.#entries.indexOf(entry));
  }

  async #start(entry: Entry): Promise<Process> {
    entry.failure = undefined;
    entry.process = await started(entry.spec.spawn(this.#self, entry.id));
    return entry.process;
  }

  async #stopInReverse(entries: readonly Entry[]): Promise<void> {
    for (const entry of entries.toReversed()) {
      entry.failure = undefined;
      if (entry.process === undefined) continue;
      await shutDown(this.#self, [entry.process], entry.spec.shutdown);
      this.#vacate(entry);
    }
  }

  /** Forgets a child's process, and with it the `EXIT` that may still be in the mailbox. */
  #vacate(entry: Entry): void {
    entry.process = undefined;
    if (entry.spec.restart === 'temporary') this.#entries = this.#entries.filter((other) => other !== entry);
  }

  #idFor({ id, kind }: ChildSpec): string {
    const isTaken = (candidate: string) => this.#entries.some((entry) => entry.id === candidate);
    if (id !== undefined) {
      if (isTaken(id)) throw new OptionsError(`Two children have the id "${id}"; give each its own`);
      return id;
    }
    const isFree = (candidate: string) =>
      !isTaken(candidate) && !this.#plan.children.some((spec) => spec.id === candidate);
    let candidate = kind;
    for (let n = 2; !isFree(candidate); n++) candidate = `${kind}-${n}`;
    return candidate;
  }
}

function describe({ id, process, spec, restarts }: Entry): ChildInfo {
  return { id, pid: process?.alive ? process : undefined, type: spec.type, restart: spec.restart, restarts };
}
