import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import type { KeyedProcess } from '../distribution/keyed/keyed-process.js';
import { ForwardedCall, type KeyAddress, KeyedCall, KeyedCast } from '../distribution/keyed/request.js';
import { NodeError, type StoreError } from '../errors.js';
import { log } from '../logger.js';
import type { ExitReason } from '../process/exit-reason.js';
import { OneShotTimer } from '../process/timers.js';
import { backoffDelay } from '../supervisor/backoff.js';
import { Activation, type ActivationHost } from './activation.js';
import { type Attempt, attemptSchema } from './attempt.js';
import { CallWork } from './call-work.js';
import { publishRetry } from './diagnostics.js';
import { type DurableSettings, WAKE } from './settings.js';
import type { StoredActor } from './stores/backend.js';

/** The waits between loads, while the store fails or other holders keep winning. */
const BACKOFF = { initial: 10, max: 500, factor: 2, jitter: 0.5 };
/** An actor with a job that is due within this many milliseconds is not unloaded. */
const SOON = 2000;

const RESUME = Symbol('resume');

/**
 * The behaviour of one key's process. It loads the actor when there is work, and loads it again when an activation ends,
 * so that its unanswered calls are tried again in their order. It never waits in a callback.
 */
export class DurableBehaviour implements Behaviour, ActivationHost {
  readonly settings: DurableSettings;
  process!: KeyedProcess;
  address!: KeyAddress;
  #activation: Activation | undefined = undefined;
  /** The calls that wait for a load. It is defined from the moment that one is needed until it has finished. */
  #waiting: CallWork[] | undefined = undefined;
  #mayHaveMessages = false;
  /** The number of loads since the last commit. */
  #failures = 0;
  #backoff: OneShotTimer | undefined = undefined;
  #isResuming = false;
  #hasLoggedFault = false;
  #stopReason: ExitReason | undefined = undefined;

  constructor(settings: DurableSettings) {
    this.settings = settings;
  }

  get hasTimeouts(): boolean {
    return this.#isBusy || (this.#activation?.nextJobAt ?? Infinity) < Date.now() + SOON;
  }

  init(self: ActorProcess): void {
    this.process = self as KeyedProcess;
    this.address = this.process.address;
    self.own(() => {
      this.#backoff?.cancel();
      this.#activation?.end(() => self.exitError());
    });
  }

  answers(): boolean {
    return true;
  }

  handle(message: unknown): void {
    if (message === RESUME) this.#isResuming = false;
    else if (message instanceof KeyedCall || message instanceof KeyedCast) this.#accept(message);
    this.#activation?.runTurns();
    this.#settle();
  }

  beginShutdown(reason: ExitReason): boolean {
    this.#stopReason = reason;
    this.#activation?.stopTakingJobs();
    return this.#isBusy;
  }

  describe(): Record<string, unknown> {
    return { backlog: this.#backlog };
  }

  resume(): void {
    if (!this.#isResuming) this.process.deliver(RESUME);
    this.#isResuming = true;
  }

  onCommitted(): void {
    this.#failures = 0;
    this.#settle();
  }

  onFailure(calls: CallWork[], error: StoreError | undefined): void {
    // Waiting is of no use unless the store is only unavailable. An actor that is stopping leaves the calls to the next.
    const isLasting =
      error !== undefined && error.code !== 'STORE_UNAVAILABLE' && !(error.mayHaveCommitted && this.#failures === 0);
    for (const work of calls) {
      if (isLasting) work.giveUp(error);
      else if (error !== undefined && this.#stopReason !== undefined)
        work.call.fail({ text: error.message, cause: error });
      else if (work.call.isOpen) publishRetry({ type: this.settings.type, cause: error ? 'store' : 'conflict' });
    }
    const open = calls.filter(({ call }) => call.isOpen);
    this.#activation = undefined;
    // Without a caller, a conflict is still followed up at once. After any other failure, the poller comes back.
    this.#waiting = open.length > 0 || error === undefined ? open : undefined;
    const failures = this.#failures++;
    if (this.#waiting === undefined) this.#settle();
    else if (failures === 0) this.#load();
    else this.#backoff = new OneShotTimer(backoffDelay(BACKOFF, failures - 1, Math.random()), () => this.#load());
  }

  get #backlog(): number {
    return this.#activation?.backlog ?? this.#waiting?.length ?? 0;
  }

  get #isBusy(): boolean {
    return this.#activation?.isBusy ?? this.#waiting !== undefined;
  }

  #accept(request: KeyedCall | KeyedCast): void {
    const work = request instanceof KeyedCall ? this.#workOf(request) : undefined;
    const activation = this.#activation;
    if (request.name === WAKE) {
      this.#mayHaveMessages = true;
      activation?.checkInbox();
    }
    if (activation === undefined && this.#waiting === undefined) {
      this.#waiting = [];
      this.#load();
    }
    if (work === undefined) return;
    if (activation === undefined) this.#waiting?.push(work);
    else activation.enqueue(work);
  }

  #workOf(call: KeyedCall): CallWork | undefined {
    const { maxWaiting } = this.settings;
    if (call instanceof ForwardedCall && !attemptSchema.safeParse(call.args).success)
      return void call.reject(
        new NodeError(
          'REFUSED',
          `${this.address} is a durable actor, and its caller's node has a keyed actor of that type`,
        ),
      );
    const work = new CallWork(this, call, call.args as Attempt);
    if (this.#backlog < maxWaiting) return work;
    return void call.fail({ text: `${maxWaiting} turns are waiting for it (maxWaiting)`, isOverload: true });
  }

  #load(): void {
    const { store, type } = this.settings;
    const { process, address } = this;
    store
      .use((backend) => backend.load({ type, key: address.id }))
      .then(
        (stored) => process.alive && this.#activate(stored),
        (error) => process.alive && this.onFailure(this.#waiting ?? [], error),
      )
      .catch((error) => process.crash(error));
  }

  #activate(stored: StoredActor | undefined): void {
    const activation = new Activation(this, stored);
    const { fault: err } = activation;
    if (err !== undefined && !this.#hasLoggedFault) log('error', { key: this.address.key, err }, err.message);
    this.#hasLoggedFault = err !== undefined;
    for (const work of this.#waiting ?? []) activation.enqueue(work);
    this.#activation = activation;
    this.#waiting = undefined;
    if (this.#stopReason !== undefined) activation.stopTakingJobs();
    if (this.#mayHaveMessages) activation.checkInbox();
    this.resume();
  }

  /** With nothing left to do, ends a process that is stopping, and forgets a state that may have been mended since. */
  #settle(): void {
    if (this.#isBusy) return;
    if (this.#stopReason !== undefined) this.process.finish(this.#stopReason);
    else if (this.#activation?.fault !== undefined) this.#activation = undefined;
  }
}
