import type { KeyAddress } from '../distribution/keyed/request.js';
import type { StoreError } from '../errors.js';
import { mayContinue } from '../process/scheduler.js';
import { OneShotTimer } from '../process/timers.js';
import { CallWork } from './call-work.js';
import { announceEvents } from './feeds.js';
import { Inbox, type InboxSink } from './inbox.js';
import { TimerWork } from './job-work.js';
import { Lookups } from './lookups.js';
import { Queue } from './queue.js';
import { type DurableSettings, RETRY } from './settings.js';
import { currentState } from './stored-state.js';
import type { StoredActor } from './stores/backend.js';
import type { PendingWrite, WriteResult, Writer } from './stores/group-commit.js';
import type { Target } from './target.js';
import { Turn, type TurnHost } from './turn.js';
import type { Result } from './turn-runner.js';
import type { Work, WorkHost } from './work.js';
import { dueOf, WorkingCopy } from './working-copy.js';

/** No further turn begins while this many, or this many characters, wait for a transaction. */
const MAX_TURNS_AHEAD = 1000;
const MAX_SIZE_AHEAD = 8 * 1024 * 1024;

/** What an activation needs of its process. */
export interface ActivationHost extends WorkHost {
  /** Has `runTurns` called soon, in a turn of the process. */
  resume(): void;
  onCommitted(): void;
  /** The activation has ended. `calls` are the unanswered ones, oldest first, and there is no error after a conflict. */
  onFailure(calls: CallWork[], error: StoreError | undefined): void;
}

/**
 * One load of an actor. It runs turns on a working copy without waiting for their commits, and lets nothing of a turn out
 * until its commit has succeeded. It ends at the first write that does not, and the actor is then loaded again.
 *
 * Work moves from `#queue` to `#running` to `#finished` to `#committing`, and keeps its order on the way.
 */
export class Activation implements Writer, TurnHost, InboxSink {
  readonly address: KeyAddress;
  readonly settings: DurableSettings;
  readonly copy: WorkingCopy;
  /** Set if the stored state cannot be used. Only a deletion can then change the actor. */
  fault: Error | undefined = undefined;
  readonly #host: ActivationHost;
  readonly #queue = new Queue<Work>();
  #running: Work | undefined = undefined;
  #finished: Work[] = [];
  #committing: Work[] | undefined = undefined;
  /** The actors that the finished turns have sent to. */
  #targets: Map<string, Target> | undefined = undefined;
  #lookups: Lookups | undefined = undefined;
  #inbox: Inbox | undefined = undefined;
  #alarm: { readonly at: number; readonly timer: OneShotTimer } | undefined = undefined;
  #takesJobs = true;
  #hasEnded = false;

  constructor(host: ActivationHost, stored: StoredActor | undefined) {
    this.#host = host;
    this.address = host.address;
    this.settings = host.settings;
    this.copy = new WorkingCopy(host.address, host.settings, stored);
    if (stored?.row.state === undefined) return;
    try {
      const state = currentState(stored.row, host.address, host.settings);
      if (stored.row.stateVersion !== host.settings.version) this.copy.setState(state);
    } catch (error) {
      this.fault = error as Error;
    }
  }

  /** The number of calls and jobs that have not been committed. */
  get backlog(): number {
    return this.#queue.size + (this.#running ? 1 : 0) + this.#finished.length + (this.#committing?.length ?? 0);
  }

  get isBusy(): boolean {
    return this.backlog > 0 || this.#inbox?.isBusy === true;
  }

  /** When a timer or a retry is next due. */
  get nextJobAt(): number {
    return Math.min(this.#alarm?.at ?? Infinity, this.#inbox?.retryAt ?? Infinity);
  }

  enqueue(work: CallWork): void {
    if (work.needsLookup) {
      this.#lookups ??= new Lookups(
        this.settings.store,
        () => this.#host.resume(),
        (error) => this.onStoreFailure(error),
      );
      work.lookUp(this.#lookups);
    }
    this.#queue.push(work);
  }

  checkInbox(): void {
    if (!this.#takesJobs || this.fault !== undefined) return;
    this.#inbox ??= new Inbox(this.#host, this);
    this.#inbox.check();
  }

  /** Leaves the timers and the unread messages to the key's next holder. */
  stopTakingJobs(): void {
    this.#takesJobs = false;
    this.#inbox?.close();
    this.#setAlarm(Infinity);
  }

  end(explain: () => Error): void {
    this.#hasEnded = true;
    this.stopTakingJobs();
    this.#running?.runner.abort(explain());
  }

  runTurns(): void {
    while (this.#mayBeginTurn) {
      const work = this.#takeNext();
      if (work === undefined) break;
      this.#run(work);
      if (this.#queue.size === 0 && dueOf(this.copy.nextTimer) === Infinity) break;
      if (!mayContinue()) return void this.#host.resume();
    }
    const dueAt = this.#takesJobs && this.fault === undefined ? dueOf(this.copy.nextTimer) : Infinity;
    // While something is in the way, whatever clears it resumes the actor.
    this.#setAlarm(this.#mayBeginTurn && this.#queue.size === 0 ? dueAt : Infinity);
  }

  onMessages(work: readonly Work[]): void {
    for (const each of work) this.#queue.push(each);
    this.#host.resume();
  }

  onStoreFailure(error: StoreError): void {
    this.#fail(error, this.#committing !== undefined);
  }

  takeWrite(): PendingWrite | undefined {
    if (this.#hasEnded) return undefined;
    const [targets, size] = [this.#targets, this.copy.pendingSize + (this.copy.state?.length ?? 0)];
    const isFull = !this.#hasRoom;
    const write = this.copy.takeWrite();
    this.#committing = this.#finished;
    this.#finished = [];
    this.#targets = undefined;
    if (isFull) this.#host.resume();
    const settle = (result: WriteResult): void => {
      if (result !== true) return void this.#fail(result || undefined, result !== false && result.mayHaveCommitted);
      const { change } = write;
      if (change !== undefined && (change.events.length > 0 || change.row.firstEvent > change.firstDropped))
        announceEvents(write);
      if (targets !== undefined) for (const target of targets.values()) target.wake();
      this.#onCommitted();
    };
    return { write, size, settle };
  }

  get #hasRoom(): boolean {
    return this.#finished.length < MAX_TURNS_AHEAD && this.copy.pendingSize < MAX_SIZE_AHEAD;
  }

  get #mayBeginTurn(): boolean {
    return this.#hasRoom && this.#running === undefined && !this.#hasEnded;
  }

  /** A timer goes before all that arrived after it was due, so a late bid finds its auction closed. */
  #takeNext(): Work | undefined {
    const next = this.#queue.peek();
    const timer = this.fault === undefined && (this.#takesJobs || next !== undefined) ? this.copy.nextTimer : undefined;
    if (timer !== undefined && dueOf(timer) <= (next?.arrivedAt ?? Date.now())) return new TimerWork(this.#host, timer);
    return next?.isReady ? this.#queue.shift() : undefined;
  }

  #run(work: Work): void {
    if (!work.begin(this.copy, this.fault)) return void this.#finish(work);
    const turn = new Turn(this);
    this.#running = work;
    const result = work.runner.run(turn, this.settings.turnTimeout, () => work.handle(turn));
    if (!(result instanceof Promise)) return void this.#conclude(work, turn, result);
    result.then((settled) => {
      if (this.#hasEnded) return;
      this.#conclude(work, turn, settled);
      this.#host.resume();
    });
  }

  #conclude(work: Work, turn: Turn, result: Result): void {
    this.#running = undefined;
    try {
      if ('error' in result) throw result.error;
      const effects = Turn.finish(turn);
      work.setReply?.(result.value);
      work.onReturned(this.copy, this.copy.apply(effects));
      if (effects.isDeleted) this.fault = undefined;
      for (const [id, target] of effects.targets ?? []) this.#targets = (this.#targets ?? new Map()).set(id, target);
    } catch (error) {
      Turn.abandon(turn);
      work.onThrown(this.copy, error);
    }
    this.#finish(work);
  }

  #finish(work: Work): void {
    if (this.#finished.push(work) === 1 && this.#committing === undefined) this.settings.store.commits.enqueue(this);
  }

  #onCommitted(): void {
    const committed = this.#committing ?? [];
    this.#committing = undefined;
    if (this.#hasEnded) return;
    for (const work of committed) {
      work.onCommitted();
      if (work instanceof CallWork && work.call.name === RETRY) this.checkInbox();
    }
    if (this.#finished.length > 0) this.settings.store.commits.enqueue(this);
    this.#host.onCommitted();
  }

  #fail(error: StoreError | undefined, mayHaveCommitted: boolean): void {
    if (this.#hasEnded) return;
    const inFlight = new Set(mayHaveCommitted ? this.#committing : []);
    const work = [...(this.#committing ?? []), ...this.#finished, this.#running, ...this.#queue];
    const calls = work.filter((each) => each instanceof CallWork);
    this.end(
      () => error ?? new Error(`Another holder of ${this.address} has written first, so this turn will run again`),
    );
    for (const call of calls) call.reset(inFlight.has(call));
    this.#host.onFailure(calls, error);
  }

  #setAlarm(at: number): void {
    if (at === (this.#alarm?.at ?? Infinity)) return;
    this.#alarm?.timer.cancel();
    const ring = () => {
      this.#alarm = undefined;
      this.#host.resume();
    };
    this.#alarm = at === Infinity ? undefined : { at, timer: new OneShotTimer(at - Date.now(), ring) };
  }
}
