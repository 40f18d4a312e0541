import { z } from 'zod';
import { ExitError, ProcessError } from '../errors.js';
import { currentMetadata } from '../log-metadata.js';
import { duration, parseOptions } from '../options.js';
import type { ExitReason } from '../process/exit-reason.js';
import { checkExpiries } from '../process/expiry.js';
import { unwatch, watch } from '../process/monitor.js';
import type { Process, Watcher } from '../process/process.js';
import { Envelope } from '../process/signals.js';
import { OneShotTimer } from '../process/timers.js';
import { callTracer } from './call-tracer.js';

export const CALL_TIMEOUT = 5000;
const callSchema = z.lazy(() => z.strictObject({ timeout: duration.default(CALL_TIMEOUT) }));

export function timeoutOf(options: unknown, method = 'callWith'): number {
  return parseOptions(method, callSchema, options).timeout;
}

/** A request to an actor that wants no reply. */
export class Cast extends Envelope {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly metadata = currentMetadata();

  constructor(name: string, args: readonly unknown[]) {
    super();
    this.name = name;
    this.args = args;
  }

  describe(): object {
    return { type: this instanceof Call ? 'call' : 'cast', name: this.name, args: this.args };
  }
}

/**
 * A request to an actor, and the promise of its reply. The reply bypasses the caller's mailbox, so no mailbox is
 * scanned and a late reply is dropped.
 */
export class Call extends Cast implements Watcher {
  readonly reply: Promise<unknown>;
  /** False once the caller has its answer, or has given up. */
  isOpen = true;
  readonly timeout: number;
  /** Set while the call waits for an actor that drops expired calls: when it expires, by `performance.now()`. */
  deadline = Infinity;
  trace: unknown = callTracer?.capture();
  /** Called once, when the call has been answered or has failed. */
  onAnswer: ((failure?: { error: unknown }) => void) | undefined = undefined;
  #target: Process | undefined;
  readonly #timer: OneShotTimer | undefined;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(target: Process | undefined, name: string, args: readonly unknown[], timeout: number) {
    super(name, args);
    this.#target = target;
    this.timeout = timeout;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#timer = timeout === Infinity ? undefined : new OneShotTimer(timeout, () => this.expire());
    if (target !== undefined) watch(target, this);
  }

  /** Changes the process whose end fails the call. A call that has not been routed yet has none. */
  retarget(target: Process | undefined): void {
    if (this.#target !== undefined) unwatch(this.#target, this);
    this.#target = target;
    if (target !== undefined) watch(target, this);
  }

  /** Leaves the timeout to another call, which will answer this one. */
  cancelTimeout(): void {
    this.#timer?.cancel();
  }

  /** Called when the actor is about to handle the call. Returns false if the actor should skip it. */
  begin(): boolean {
    return true;
  }

  resolve(value: unknown): void {
    if (!this.hasLostTarget()) this.settle(value);
  }

  reject(error: unknown): void {
    this.#finish({ error });
    this.#reject(error);
  }

  down(reason: ExitReason): void {
    this.reject(new ExitError(this.#target as Process, reason));
  }

  override dropped(explain: () => Error): void {
    this.reject(explain());
  }

  expire(): void {
    const { timeout } = this;
    if (this.deadline !== Infinity) {
      const skipped = `${this.#target} is overloaded, and could not begin "${this.name}" in time to answer within ${timeout} ms`;
      this.reject(Object.assign(new ProcessError('CALL_TIMEOUT', skipped), { isOverload: true }));
      return;
    }
    const message = `${this.#target} did not answer "${this.name}" within ${timeout} ms; it is busy, or waits for its caller`;
    this.reject(new ProcessError('CALL_TIMEOUT', message));
  }

  /**
   * Whether the actor has just been ended because its lease ran out, perhaps in the middle of the handler. The call
   * then fails with the actor's exit, and must not be answered.
   */
  hasLostTarget(): boolean {
    return checkExpiries() && this.#target?.alive === false;
  }

  protected settle(value: unknown): void {
    this.#finish();
    this.#resolve(value);
  }

  #finish(failure?: { error: unknown }): void {
    if (this.isOpen) this.onAnswer?.(failure);
    this.isOpen = false;
    this.#timer?.cancel();
    if (this.#target !== undefined) unwatch(this.#target, this);
  }
}
