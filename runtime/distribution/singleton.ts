import { ActorProcess, type Behaviour } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { OptionsError } from '../errors.js';
import { log } from '../logger.js';
import { describeError, type ExitReason, isOrderly, SHUTDOWN } from '../process/exit-reason.js';
import { unowned } from '../process/ownership.js';
import type { Process } from '../process/process.js';
import { DownMessage, ExitMessage } from '../process/signals.js';
import { startError, started } from '../process/start.js';
import type { Timer } from '../process/types.js';
import { ignore } from '../process/wait.js';
import type { ChildStart } from '../supervisor/child.js';
import { type Child, type ChildSpec, childSpec, specOf } from '../supervisor/child.js';
import { intendedReason } from '../supervisor/restart-policy.js';
import { shutDown } from '../supervisor/shutdown.js';
import { spawnChild, startTimeoutOf } from '../supervisor/start-child.js';
import { candidates, type SingletonCandidate } from './candidates.js';
import type { Lease } from './carrier.js';
import { killTree, runUnder } from './leased-tree.js';
import type { Mesh } from './mesh.js';
import { announceHolder, explainAbsence, holderNameOf } from './singleton-holder.js';
import type { StartBudget } from './start-budget.js';
import { whenTreeEnded } from './tree-end.js';

/** The delay between attempts to claim the lease starts here and doubles up to `LONGEST_PAUSE`, in milliseconds. */
const FIRST_PAUSE = 20;
const LONGEST_PAUSE = 1000;

const TRY = Symbol('try');

export interface SingletonHost {
  /** Undefined while the node is not running. */
  readonly mesh: Mesh | undefined;
  readonly startBudget: StartBudget;
  /** Resolves when any of the names has a holder anywhere, or the time is up. */
  awaitHolder(keys: readonly string[], timeout: number): Promise<unknown>;
}

/** What the loss of one lease acts on. A lease can be lost before its child has been spawned. */
interface Loss {
  hasHappened: boolean;
  child?: Process;
}

/**
 * The behaviour that each node runs for a singleton. It runs the child while it holds the lease, and otherwise stands
 * by.
 */
class Candidate implements Behaviour {
  readonly #host: SingletonHost;
  readonly #spec: ChildSpec;
  readonly #key: string;
  #self!: ActorProcess;
  #child: Process | undefined = undefined;
  /** Resolves when the latest child and all its descendants have ended. */
  #released: Promise<void> | undefined = undefined;
  /** The process on another node whose end this one is waiting for. */
  #holder: Process | undefined = undefined;
  #next: Timer | undefined = undefined;
  #pause = FIRST_PAUSE;
  #isFailing = false;
  #isStopRequested = false;

  /** False only during the first start of the tree. */
  #isBlocking: boolean;

  constructor(host: SingletonHost, spec: ChildSpec, key: string, isBlocking: boolean) {
    this.#isBlocking = isBlocking;
    this.#host = host;
    this.#spec = spec;
    this.#key = key;
  }

  async init(self: ActorProcess): Promise<void> {
    this.#self = self;
    self.trapExits = true;
    const candidate: SingletonCandidate = {
      key: this.#key,
      stepDown: () => this.#stepDown(),
      attempt: () => this.#attempt(),
    };
    candidates.live.add(candidate);
    self.own(() => candidates.live.delete(candidate));
    explainAbsence(this.#spec, () => this.#whereabouts(), self);
    const { startBudget } = this.#host;
    startBudget.begin();
    const began = performance.now();
    // A claim that gets no answer is slow to fail, so the start does not wait for one for each singleton.
    if (startBudget.isCarrierFailing) self.deliver(TRY);
    else await this.#try();
    this.#isBlocking = true;
    if (this.#isFailing) startBudget.chargeFailedClaim(performance.now() - began);
    if (this.#child === undefined) await startBudget.spend((timeout) => this.#meetHolder(timeout));
    startBudget.end();
  }

  answers(name: string): boolean {
    return name === 'attempt';
  }

  handle(message: unknown, self: ActorProcess): unknown {
    if (message instanceof Call) {
      return Promise.resolve(this.#child ?? this.#try()).then(() => message.resolve(this.#child !== undefined));
    }
    if (message instanceof ExitMessage && message.pid === this.#child) {
      return self.end(intendedReason(this.#child, message.reason));
    }
    if (message instanceof DownMessage) this.#pause = FIRST_PAUSE;
    return (message === TRY || message instanceof DownMessage) && this.#child === undefined && this.#try();
  }

  /** During a stop, a child that is still in `init` gets only its `shutdown` time. */
  onStopRequested(): void {
    this.#isStopRequested = true;
    if (this.#child?.hasStarted === false) shutDown(this.#self, [this.#child], this.#spec.shutdown).catch(ignore);
  }

  async terminate(_reason: ExitReason, self: ActorProcess): Promise<void> {
    if (this.#child !== undefined) await shutDown(self, [this.#child], this.#spec.shutdown);
    await this.#released;
  }

  describe(): Record<string, unknown> {
    return { singleton: this.#child === undefined ? 'standing by' : 'running here' };
  }

  async #stepDown(): Promise<boolean> {
    const child = this.#child;
    if (!child?.alive) return false;
    this.#child = undefined;
    // A child that is still in `init` would not see a request to stop.
    if (child.hasStarted) shutDown(this.#self, [child], this.#spec.shutdown).catch(ignore);
    else killTree(child);
    await this.#released;
    this.#self.deliver(TRY);
    return true;
  }

  async #attempt(): Promise<boolean> {
    try {
      return (await this.#self.request('attempt', [], Infinity)) as boolean;
    } catch {
      const reason = await this.#self.exited;
      if (isOrderly(reason)) return true;
      throw startError(this.#self, reason);
    }
  }

  /** Waits until what the child exposes can be reached from here, so that the next child of the tree can use it. */
  async #meetHolder(timeout: number): Promise<void> {
    if (this.#host.mesh?.exposures.isEmpty !== false) return;
    const name = this.#spec.processName;
    await this.#host.awaitHolder([holderNameOf(this.#key), ...(name === undefined ? [] : [name.key])], timeout);
  }

  /** The child on another node, if its name is exposed. */
  get #remoteChild(): Process | undefined {
    const name = this.#spec.processName;
    return name && this.#host.mesh?.directory.holderOf(name.key);
  }

  get #remoteHolder(): Process | undefined {
    return this.#remoteChild ?? this.#host.mesh?.directory.holderOf(holderNameOf(this.#key));
  }

  #whereabouts(): string | undefined {
    if (!this.#self.alive || this.#child !== undefined) return undefined;
    const node = this.#remoteHolder?.node;
    const place =
      node === undefined ? 'is moving, or runs on a node that this one has not met' : `runs on the node ${node}`;
    return `this node stands by for the singleton "${this.#key}", which ${place}. Only an exposed name reaches it from here`;
  }

  async #try(): Promise<void> {
    const self = this.#self;
    const { mesh } = this.#host;
    this.#next?.cancel();
    if (this.#spec.canRestart?.() === false) return self.finish(SHUTDOWN);
    // While the child can be reached, the lease is not claimed. A server that has lost the lease then cannot cause a
    // second holder.
    if (mesh !== undefined && this.#remoteChild === undefined && !candidates.paused.has(this.#key)) {
      const loss: Loss = { hasHappened: false };
      const lease = await this.#claim(mesh, loss);
      if (lease !== undefined) return this.#run(mesh, lease, loss);
    }
    const holder = this.#remoteHolder;
    if (holder !== undefined && holder !== this.#holder) self.monitor(holder);
    this.#holder = holder;
    this.#next = self.sendAfter(this.#pause, TRY);
    this.#pause = Math.min(this.#pause * 2, LONGEST_PAUSE);
  }

  async #claim(mesh: Mesh, loss: Loss): Promise<Lease | undefined> {
    try {
      const lease = await unowned(() => mesh.carrier?.claim(this.#key, () => this.#onLost(loss)));
      this.#isFailing = false;
      return lease;
    } catch (err) {
      if (!this.#isFailing)
        log('warn', { err }, `The lease of "${this.#key}" cannot be asked for: ${describeError(err)}`);
      this.#isFailing = true;
      return undefined;
    }
  }

  async #run(mesh: Mesh, lease: Lease, loss: Loss): Promise<void> {
    const self = this.#self;
    const isWanted = self.alive && !candidates.paused.has(this.#key) && this.#spec.canRestart?.() !== false;
    if (loss.hasHappened || !isWanted || !mesh.process.alive) {
      lease.release();
      return self.deliver(TRY);
    }
    const onLost = mesh.process.own(() => this.#onLost(loss));
    let child: Process;
    try {
      child = spawnChild(this.#spec, self, this.#key, this.#isBlocking);
    } catch (error) {
      mesh.process.disown(onLost);
      lease.release();
      throw error;
    }
    this.#child = child;
    loss.child = child;
    runUnder(lease, child);
    this.#released = new Promise((resolve) => {
      whenTreeEnded(child, this.#spec.shutdown, () => {
        mesh.process.disown(onLost);
        lease.release();
        resolve();
      });
    });
    const starting = started(child, startTimeoutOf(this.#spec, this.#isBlocking));
    if (this.#isStopRequested) this.onStopRequested();
    await starting.catch((error) => child === this.#child && Promise.reject(error));
    announceHolder(this.#key, child, self);
  }

  /** Another node may now get the lease, so the child is killed without an orderly stop. */
  #onLost(loss: Loss): void {
    const { child } = loss;
    loss.hasHappened = true;
    if (child === undefined) return;
    if (!child.alive) {
      killTree(child);
      return;
    }
    this.#child = undefined;
    log('warn', { process: String(child) }, `The singleton "${this.#key}" has lost its lease, and is killed`);
    killTree(child);
    this.#self.deliver(TRY);
  }
}

export function singleton(host: SingletonHost, child: Child): Child {
  return {
    [childSpec]() {
      let spec = specOf(child);
      const { id: key, restart, significant } = spec;
      if (key === undefined)
        throw new OptionsError('A singleton needs a child with a name or an id, which names its lease');
      let hasSpawned = false;
      const spawn = ({ parent, isBlocking }: ChildStart): Process => {
        // At a restart the node may be down too. The candidate then stands by until the node is back.
        if (!hasSpawned && host.mesh === undefined) {
          throw new OptionsError(`The singleton "${key}" needs its node to be running; put the node before it`);
        }
        // An explicit start overrides a stop, so it needs a spec that has not seen that stop.
        if (spec.canRestart?.() === false) spec = specOf(child);
        hasSpawned = true;
        return new ActorProcess({ label: 'singleton', parent }, new Candidate(host, spec, key, isBlocking));
      };
      const canRestart = () => spec.canRestart?.() ?? true;
      return {
        id: key,
        kind: 'singleton',
        type: 'supervisor',
        restart,
        significant,
        shutdown: 'infinity',
        spawn,
        canRestart,
      };
    },
  };
}
