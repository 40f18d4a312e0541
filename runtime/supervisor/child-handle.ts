import type { ActorProcess } from '../actor/actor-process.js';
import { ProcessError } from '../errors.js';
import { SHUTDOWN } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { type Child, type ChildSpec, childSpec, startAlone } from './child.js';
import { retire } from './child-record.js';

/** Shuts a process down so that its supervisor, if it has one, does not restart it. */
export async function stopForGood(process: ActorProcess | undefined): Promise<void> {
  if (process === undefined) return;
  retire(process);
  await process.stop(SHUTDOWN);
}

/** Something that is both a supervisor's child and the handle on its latest process, so it is good across restarts. */
export class Service implements Child {
  readonly #kind: string;
  readonly #configure: () => ChildSpec;
  #latest: ActorProcess | undefined;

  /** `configure` checks the options, and runs at the start. */
  constructor(kind: string, configure: () => ChildSpec) {
    this.#kind = kind;
    this.#configure = configure;
  }

  get pid(): ActorProcess | undefined {
    return this.#latest?.alive ? this.#latest : undefined;
  }

  /** The process, or an error that says why there is none. */
  get process(): ActorProcess {
    if (this.pid !== undefined) return this.pid;
    const fault = this.#latest ? `${this.#latest} has ended` : 'start it, or put it among the children of a supervisor';
    throw new ProcessError('NOPROC', `The ${this.#kind} is not running: ${fault}`);
  }

  async start(): Promise<this> {
    if (this.pid !== undefined) throw new ProcessError('START_FAILED', `${this.pid} is running already; stop it first`);
    await startAlone(this);
    return this;
  }

  stop(): Promise<void> {
    return stopForGood(this.pid);
  }

  [childSpec](): ChildSpec {
    const spec = this.#configure();
    const spawn = (parent: Process | undefined, label: string): Process => {
      this.#latest = spec.spawn(parent, label) as ActorProcess;
      return this.#latest;
    };
    return { ...spec, spawn };
  }
}
