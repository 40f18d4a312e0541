import { ExitError, ProcessError } from '../errors.js';
import { withMetadata } from '../log-metadata.js';
import { log } from '../logger.js';
import { BaseProcess, checkReason, type ProcessOptions } from '../process/base-process.js';
import { detailsOf, reportCrash } from '../process/crash-report.js';
import { type ExitReason, NORMAL } from '../process/exit-reason.js';
import { spawnFunction, spawnTask } from '../process/function-process.js';
import { NOTHING } from '../process/mailbox.js';
import { ownedBy, owningTurn, runningProcess, type Turn } from '../process/ownership.js';
import type { Process, SocketOrigin } from '../process/process.js';
import { schedule } from '../process/scheduler.js';
import { Envelope } from '../process/signals.js';
import { OneShotTimer } from '../process/timers.js';
import type { ActorSelf, Body, Pid, Self, SpawnOptions, Task, TaskOptions } from '../process/types.js';
import { isThenable } from '../process/wait.js';
import { CALL_TIMEOUT, Call, Cast, timeoutOf } from './call.js';
import type { CallShedder } from './call-shedder.js';
import { callTracer } from './call-tracer.js';
import { SystemCall, serveSystemCall } from './system-call.js';

/** The callbacks that drive an actor. Each may return a promise, and the next message waits for that promise. */
export interface Behaviour {
  init(self: ActorProcess): unknown;
  handle(message: unknown, self: ActorProcess): unknown;
  /** Runs before a stop or after a crash, provided that `init` finished. It does not run on a kill. */
  terminate?(reason: ExitReason, self: ActorProcess): unknown;
  /**
   * Called for each stop request. If it returns true, the actor keeps handling messages, and the behaviour must end the
   * process soon.
   */
  beginShutdown?(reason: ExitReason): boolean;
  /** Called as soon as a request to stop has been queued, even in the middle of a callback. */
  onStopRequested?(): void;
  /** Whether a call or cast of this name exists. A request with an unknown name fails at the sender. */
  answers?(name: string): boolean;
  /** Called whenever the actor has emptied its mailbox. */
  onIdle?(self: ActorProcess): void;
  describe?(): Record<string, unknown>;
  /** What reports should say about one of this supervisor's children, such as its key. */
  describeChild?(child: Process): Record<string, unknown> | undefined;
  /** Work that runs after the start has succeeded, and before any message. */
  readonly continuation?: ((self: ActorProcess) => unknown) | undefined;
  /** Whether a state machine is waiting for a timeout. */
  readonly hasTimeouts?: boolean;
  /** Defined if the actor drops expired calls. */
  readonly shedder?: CallShedder | undefined;
  /** A behaviour that holds a user's state has these three. `formatState` gives what the observer may show. */
  getState?(): unknown;
  setState?(state: unknown): void;
  formatState?(): unknown;
}

export interface ActorOptions extends ProcessOptions {
  /** How long `terminate` may take before the actor is killed. It also limits `init` once a stop is requested. */
  readonly stopTimeout?: number | undefined;
}

/** A stop request is queued in the mailbox, so that the messages sent before it are handled first. */
class StopRequest extends Envelope {
  readonly reason: ExitReason;

  constructor(reason: ExitReason) {
    super();
    this.reason = reason;
  }

  describe(): object {
    return { type: 'stop', reason: this.reason };
  }
}

/** Stands for the message in hand while the continuation runs. */
const CONTINUE = Symbol('continue');

/** The reason of an actor that took too long to stop. Only its identity distinguishes it from an ordinary kill. */
const OVERDUE: ExitReason = Object.freeze({ kind: 'killed' });

/** The async callback that an actor is waiting for. */
interface Pending {
  readonly message: unknown;
  readonly turn: Turn | undefined;
  /** Set if the callback is `init`, and a stop is waiting for it. */
  timer?: OneShotTimer | undefined;
}

/** A process that is driven by callbacks, one message at a time. A synchronous callback costs no promise. */
export class ActorProcess extends BaseProcess implements ActorSelf {
  #behaviour: Behaviour | undefined;
  #phase: 'new' | 'starting' | 'continuing' | 'idle' | 'busy' | 'suspended' | 'terminating' = 'new';
  #pending: Pending | undefined = undefined;
  /** Set once a request to stop is in the mailbox. */
  #requestedStop: ExitReason | undefined = undefined;
  /** Set once the actor will handle no further message. */
  #ending: ExitReason | undefined = undefined;

  readonly #stopTimeout: number | undefined;

  constructor(options: ActorOptions, behaviour: Behaviour) {
    super(options);
    this.#stopTimeout = options.stopTimeout;
    this.#behaviour = behaviour;
  }

  get behaviour(): Behaviour | undefined {
    return this.#behaviour;
  }

  get hasStarted(): boolean {
    return this.#phase !== 'new' && this.#phase !== 'starting';
  }

  /** If the actor was killed for taking too long to stop, the reason it was stopping with. */
  get overdueReason(): ExitReason | undefined {
    return this.reason === OVERDUE ? (this.#ending ?? this.#requestedStop) : undefined;
  }

  /** Whether the actor has ended, or will handle no further message. */
  get isEnding(): boolean {
    return this.#ending !== undefined || !this.alive;
  }

  /** Whether the actor is ending or has a stop queued, so that a message sent now would never be handled. */
  get isStopping(): boolean {
    return this.isEnding || this.#requestedStop !== undefined;
  }

  /** Whether the actor has handled all its messages, and waits for the next. */
  get isIdle(): boolean {
    return this.#phase === 'idle' && this.mailboxSize === 0 && !this.isEnding;
  }

  /** Switches to another behaviour, and runs the new behaviour's `init`. */
  become(behaviour: Behaviour): unknown {
    this.#behaviour = behaviour;
    return behaviour.init(this);
  }

  call(name: string, ...args: unknown[]): Promise<unknown> {
    return this.request(name, args, CALL_TIMEOUT);
  }

  async callWith(options: { timeout?: number }, name: string, ...args: unknown[]): Promise<unknown> {
    return this.request(name, args, timeoutOf(options));
  }

  cast(name: string, ...args: unknown[]): Promise<void> | undefined {
    const refusal = this.#refuse(name);
    if (refusal !== undefined) throw refusal;
    return this.enqueueCast(new Cast(name, args));
  }

  protected enqueueCast(cast: Cast): Promise<void> | undefined {
    const room = this.send(cast);
    // An actor that waited for room in its own mailbox would never make any.
    return room !== undefined && this.#isOwnCallback ? undefined : room;
  }

  request(name: string, args: readonly unknown[], timeout: number): Promise<unknown> {
    const refusal = this.refusalOf(name);
    if (refusal !== undefined) return Promise.reject(refusal);
    return this.submit(new Call(this, name, args, timeout));
  }

  submit(call: Call): Promise<unknown> {
    if (this.#behaviour?.shedder !== undefined) call.deadline = performance.now() + call.timeout;
    this.send(call);
    return call.reply;
  }

  /** Has `run` called between two messages, after those already queued, whatever the mailbox's capacity. */
  systemCall(name: string, timeout: number, run: () => unknown): Promise<unknown> {
    const refusal = this.#refuseCall(name);
    if (refusal !== undefined) return Promise.reject(refusal);
    const call = new SystemCall(this, name, timeout, run);
    this.deliver(call);
    if (this.#phase === 'suspended') schedule(this);
    return call.reply;
  }

  /** Only a system call may do this. An actor that has been asked to stop is not suspended, so that it can. */
  setSuspended(isSuspended: boolean): void {
    this.#phase = isSuspended && !this.isStopping ? 'suspended' : 'busy';
  }

  /** The error for a call of this name that could never be answered if it were made now. */
  refusalOf(name: string): Error | undefined {
    return this.#refuse(name) ?? this.#refuseCall(name);
  }

  /** Asks for an orderly end, after the messages already queued. */
  stop(reason: ExitReason = NORMAL): Promise<ExitReason> {
    checkReason(reason);
    this.#requestStop(reason);
    this.#startInitTimeout();
    // The actor cannot end until its callback returns, so a callback that awaited the exit would deadlock.
    return this.#isOwnCallback ? Promise.resolve(reason) : this.exited;
  }

  finish(reason: ExitReason = NORMAL): void {
    checkReason(reason);
    if (this.isEnding) return;
    if (reason.kind === 'error') reportCrash(this, reason.error);
    this.#ending = reason;
    if (this.#phase === 'suspended') this.#phase = 'idle';
    this.onMessage();
  }

  /** Unlike a crash, this runs no `terminate`, even if the reason is an error. */
  override exit(reason: ExitReason = NORMAL): void {
    checkReason(reason);
    if (reason.kind === 'error' && this.alive) super.crash(reason.error);
    else this.end(reason);
  }

  task<T>(body: (self: Self) => T, options?: TaskOptions): Task<Awaited<T>> {
    return spawnTask(this, body, options);
  }

  spawnLink<N = unknown>(body: Body<N>, options?: SpawnOptions<N>): Pid<N> {
    return spawnFunction(this, body, options);
  }

  describeChild(child: Process): Record<string, unknown> | undefined {
    return this.#behaviour?.describeChild?.(child);
  }

  describe(): Record<string, unknown> | undefined {
    const details = this.#behaviour?.describe?.();
    const message = this.#pending?.message;
    if (this.#phase === 'suspended') return { ...details, suspended: true };
    // The arguments are left out, since they may hold a credential.
    return message instanceof Cast
      ? { ...message.metadata, ...details, [message instanceof Call ? 'call' : 'cast']: message.name }
      : details;
  }

  /** A parent's `shutdown` is a request to stop whether or not exits are trapped, so `terminate` needs no opt-in. */
  override receiveExit(from: Process, reason: ExitReason): void {
    if (from !== this.parent || !(this.trapExits || reason.kind === 'shutdown')) {
      super.receiveExit(from, reason);
      return;
    }
    this.#requestStop(reason);
    // A live supervisor enforces the shutdown timeout itself.
    if (!from.alive) this.#startInitTimeout();
  }

  override crash(error: unknown, socket?: SocketOrigin): void {
    if (!this.alive || !this.hasStarted || this.#phase === 'terminating') {
      super.crash(error, socket);
      return;
    }
    reportCrash(this, error, socket);
    this.#terminate({ kind: 'error', error });
  }

  takeTurn(): boolean {
    const phase = this.#phase;
    if (!this.alive) return false;
    if (phase === 'idle' || phase === 'new' || phase === 'continuing') ownedBy(this, ActorProcess.#step);
    else if (phase === 'suspended') ownedBy(this, ActorProcess.#stepSuspended);
    return false;
  }

  protected onMessage(): void {
    if (this.#phase === 'idle') schedule(this);
  }

  /** Deals with a queued message that will never be handled, because the actor is ending. */
  protected discard(message: unknown, reason: ExitReason): void {
    if (message instanceof Call) message.down(reason);
  }

  protected onEnd(): void {
    this.#behaviour = undefined;
    this.#pending = undefined;
  }

  static #step(actor: ActorProcess): void {
    const isNew = actor.#phase === 'new';
    if (actor.#ending !== undefined && !isNew) {
      actor.#terminate(actor.#ending);
      return;
    }
    const message = isNew ? undefined : actor.#phase === 'continuing' ? CONTINUE : actor.#take();
    if (message === NOTHING) return;
    try {
      const result = isNew ? actor.#init() : actor.#handle(message);
      if (result !== undefined && isThenable(result)) actor.#awaitCallback(message, result);
      else actor.#becomeIdle();
    } catch (error) {
      actor.#pending = { message, turn: undefined };
      actor.crash(error);
    }
  }

  #awaitCallback(message: unknown, result: PromiseLike<unknown>): void {
    this.#pending = { message, turn: owningTurn() };
    if (this.#requestedStop !== undefined) this.#startInitTimeout();
    result.then(
      () => this.#becomeIdle(),
      (error) => this.crash(error),
    );
  }

  static #stepSuspended(actor: ActorProcess): void {
    const call = actor.mailbox?.remove((message) => message instanceof SystemCall);
    if (!(call instanceof SystemCall)) return;
    serveSystemCall(call);
    if (actor.#phase === 'suspended') schedule(actor);
    else actor.#becomeIdle();
  }

  /**
   * Whether the running code is the actor's current callback. After an `await`, this is known only while stray-error
   * containment is on.
   */
  get #isOwnCallback(): boolean {
    const turn = this.#pending?.turn;
    return runningProcess() === this || (turn !== undefined && turn === owningTurn());
  }

  #requestStop(reason: ExitReason): void {
    this.#requestedStop ??= reason;
    if (this.#phase === 'suspended') this.#phase = 'idle';
    this.deliver(new StopRequest(reason));
    this.#behaviour?.onStopRequested?.();
  }

  #startInitTimeout(): void {
    if (this.#phase === 'starting' && this.#pending !== undefined) this.#pending.timer ??= this.#killIfOverdue('init');
  }

  #killIfOverdue(callback: 'init' | 'terminate'): OneShotTimer | undefined {
    const timeout = this.#stopTimeout;
    if (timeout === undefined || !this.alive) return undefined;
    const kill = (): void => {
      const message = `${this} was killed, because its ${callback} held up its stop for over ${timeout} ms (shutdown)`;
      log('warn', { process: String(this), ...detailsOf(this) }, message);
      this.end(OVERDUE);
    };
    return this.own(new OneShotTimer(timeout, kill));
  }

  #init(): unknown {
    this.#phase = 'starting';
    return this.#behaviour?.init(this);
  }

  #take(): unknown {
    return this.mailbox === undefined ? NOTHING : this.mailbox.shift();
  }

  #handle(message: unknown): unknown {
    this.#phase = 'busy';
    const behaviour = this.#behaviour as Behaviour;
    if (!(message instanceof Envelope))
      return message === CONTINUE ? behaviour.continuation?.(this) : behaviour.handle(message, this);
    return this.#handleEnvelope(message, behaviour);
  }

  #handleEnvelope(message: Envelope, behaviour: Behaviour): unknown {
    const metadata = message instanceof Cast ? message.metadata : undefined;
    if (metadata === undefined) return this.#dispatch(message, behaviour);
    return withMetadata(metadata, () => this.#dispatch(message, behaviour));
  }

  #dispatch(message: Envelope, behaviour: Behaviour): unknown {
    if (message instanceof Call)
      return message instanceof SystemCall ? serveSystemCall(message) : this.#handleCall(message, behaviour);
    if (!(message instanceof StopRequest)) return behaviour.handle(message, this);
    return behaviour.beginShutdown?.(message.reason) ? undefined : this.#terminate(message.reason);
  }

  #handleCall(call: Call, behaviour: Behaviour): unknown {
    const { shedder } = behaviour;
    if (shedder === undefined) return this.#beginCall(call, behaviour);
    if (shedder.shouldSkip(call, this.mailboxSize)) return call.isOpen ? call.expire() : undefined;
    call.deadline = Infinity;
    return shedder.measure(call, () => this.#beginCall(call, behaviour));
  }

  #beginCall(call: Call, behaviour: Behaviour): unknown {
    if (!call.begin()) return undefined;
    if (call.trace === undefined || callTracer === undefined) return behaviour.handle(call, this);
    return callTracer.run(call.trace, call.name, this, (onAnswer) => {
      if (call.isOpen) call.onAnswer = onAnswer;
      else onAnswer({ error: new ProcessError('CALL_TIMEOUT', 'The caller had stopped waiting') });
      return behaviour.handle(call, this);
    });
  }

  #becomeIdle(): void {
    if (!this.alive) return;
    if (this.#phase !== 'busy' && !this.#leavePhase()) return;
    this.#phase = 'idle';
    this.#pending = undefined;
    if (this.#ending !== undefined || (this.mailbox !== undefined && this.mailbox.size > 0)) schedule(this);
    else this.#behaviour?.onIdle?.(this);
  }

  /** The rare cases of `#becomeIdle`, kept apart so that V8 can inline the common one. Tells whether the actor is idle. */
  #leavePhase(): boolean {
    const phase = this.#phase;
    if (phase === 'starting') this.#finishStart();
    // More system calls may be waiting.
    else if (phase === 'suspended') schedule(this);
    return phase !== 'starting' && phase !== 'suspended' && phase !== 'terminating';
  }

  #finishStart(): void {
    const continues = this.#behaviour?.continuation !== undefined;
    this.#phase = continues ? 'continuing' : 'idle';
    this.#pending?.timer?.cancel();
    this.#pending = undefined;
    this.settleStart();
    if (continues || this.#ending !== undefined || this.mailboxSize > 0) schedule(this);
    else this.#behaviour?.onIdle?.(this);
  }

  #terminate(reason: ExitReason): void {
    this.#phase = 'terminating';
    this.#ending = reason;
    try {
      const result = this.#behaviour?.terminate?.(reason, this);
      if (isThenable(result)) {
        this.#killIfOverdue('terminate');
        this.#rejectCalls(reason);
        result.then(
          () => this.end(reason),
          (error) => this.crash(error),
        );
      } else {
        this.end(reason);
      }
    } catch (error) {
      this.crash(error);
    }
  }

  /** Rejects the unanswered calls now. They will never be handled, so callers need not wait for a slow `terminate`. */
  #rejectCalls(reason: ExitReason): void {
    if (this.#pending?.message instanceof Call) this.#pending.message.down(reason);
    for (let message = this.#take(); message !== NOTHING; message = this.#take()) this.discard(message, reason);
  }

  #refuseCall(name: string): Error | undefined {
    if (!this.alive) return undefined;
    if (this.#isOwnCallback) {
      return new ProcessError('CALLING_SELF', `${this} called its own "${name}", and would wait for itself; use cast`);
    }
    const reason = this.#ending ?? this.#requestedStop;
    return reason && new ExitError(this, reason);
  }

  #refuse(name: string): ProcessError | undefined {
    if (this.#behaviour === undefined || this.#behaviour.answers?.(name)) return undefined;
    return new ProcessError('UNKNOWN_CALL', `${this} has no call or cast named "${String(name)}"`);
  }
}
