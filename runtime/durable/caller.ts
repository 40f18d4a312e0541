import type { RegionHandle } from '../distribution/keyed/region-handle.js';
import { type KeyAddress, KeyedCall } from '../distribution/keyed/request.js';
import { DeliveryError, ProcessError, StoreError } from '../errors.js';
import { describeError } from '../process/exit-reason.js';
import { OneShotTimer } from '../process/timers.js';
import { backoffDelay } from '../supervisor/backoff.js';
import type { Answer, Attempt } from './attempt.js';
import { fingerprintOf, generatedId, scopedId } from './call-ids.js';
import { decode, encode } from './codec.js';
import { publishRetry } from './diagnostics.js';
import { type DurableSettings, messageLimit } from './settings.js';
import { TurnRunner } from './turn-runner.js';

const BACKOFF = { initial: 5, max: 500, factor: 2, jitter: 0.5 };

export interface Invocation {
  readonly address: KeyAddress;
  readonly name: string;
  readonly args: readonly unknown[];
  readonly id: string | undefined;
  readonly timeout: number;
}

/** Makes this node's calls to one type. It repeats a call under its id until an actor answers or the time is up. */
export class Caller {
  /** The number of calls that have not been answered. */
  waiting = 0;
  readonly #settings: DurableSettings;
  readonly #regions: RegionHandle;

  constructor(settings: DurableSettings, regions: RegionHandle) {
    this.#settings = settings;
    this.#regions = regions;
  }

  async call(invocation: Invocation): Promise<unknown> {
    const { address, name, id, timeout } = invocation;
    const turn = TurnRunner.current();
    this.#admit(invocation, turn);
    const args = encode(invocation.args, 'arguments', messageLimit(this.#settings));
    const receiptId = id === undefined ? generatedId() : scopedId(address, id);
    const fingerprint = id === undefined ? '' : fingerprintOf(name, args);
    let [isInDoubt, timeLeft] = [false, timeout];
    let shared: Attempt[4];
    let answer: Answer | undefined;
    this.waiting++;
    try {
      for (let failures = 0; answer === undefined; failures++) {
        const attempt: Attempt = [receiptId, fingerprint, args, isInDoubt, shared];
        const call = new KeyedCall(address, name, attempt, timeLeft);
        this.#regions.route(call);
        try {
          answer = (await call.reply) as Answer;
        } catch (error) {
          if (!(error instanceof DeliveryError)) throw isInDoubt ? this.#failure(invocation, error, true) : error;
          shared = attempt[4];
          isInDoubt ||= error.code === 'OUTCOME_UNKNOWN';
          timeLeft = await this.#backOff(failures, call.expiresAt);
          if (timeLeft <= 0) throw this.#lastFailure(invocation, error, isInDoubt, turn);
        }
      }
    } finally {
      this.waiting--;
    }
    if (typeof answer === 'string') return decode(answer);
    if ('error' in answer) throw answer.error;
    const { fault, mayHaveRun } = answer;
    isInDoubt ||= mayHaveRun;
    throw isInDoubt || fault instanceof StoreError ? this.#failure(invocation, fault, isInDoubt) : fault;
  }

  #admit(invocation: Invocation, turn: TurnRunner | undefined): void {
    const { address, name } = invocation;
    const { maxWaiting } = this.#settings;
    if (turn?.address.context === address.context && turn.address.id === address.id) {
      const message = `${address} called its own "${name}", and would wait for itself; use turn.send`;
      throw new ProcessError('CALLING_SELF', message);
    }
    if (this.waiting >= maxWaiting)
      throw this.#failure(invocation, `${maxWaiting} calls from this node are unanswered (maxWaiting)`, false);
  }

  /** Waits before the next attempt, and gives the time that is left for it. That is 0 if there is to be none. */
  async #backOff(failures: number, expiresAt: number): Promise<number> {
    const delay = backoffDelay(BACKOFF, failures, Math.random());
    if (performance.now() + delay >= expiresAt || this.#regions.isOutOfService) return 0;
    publishRetry({ type: this.#settings.type, cause: 'delivery' });
    await new Promise<void>((resolve) => new OneShotTimer(delay, resolve));
    return Math.floor(expiresAt - performance.now());
  }

  /** If the store is down, that says more than the timeout that it has caused. */
  #lastFailure(invocation: Invocation, error: DeliveryError, isInDoubt: boolean, turn?: TurnRunner): DeliveryError {
    const outage = this.#regions.isOutOfService ? undefined : this.#settings.store.recentFailure;
    const failure = this.#failure(invocation, outage ?? error, isInDoubt);
    if (turn !== undefined && outage === undefined)
      failure.message += `. If it was calling ${turn.address} too, each waited for the other; use turn.send`;
    return failure;
  }

  /** The error counts as overload, and so becomes a 503, whenever the same call can safely be made again. */
  #failure({ address, name, id }: Invocation, cause: unknown, isInDoubt: boolean): DeliveryError {
    const outcome = isInDoubt ? 'may have been applied to' : 'was not applied to';
    const reason = typeof cause === 'string' ? cause : cause instanceof Error ? cause.message : describeError(cause);
    const error = new DeliveryError(
      isInDoubt ? 'OUTCOME_UNKNOWN' : 'NOT_DELIVERED',
      `"${name}" ${outcome} ${address}: ${cause instanceof DeliveryError ? reason.replace(/^.*, because /s, '') : reason}`,
      typeof cause === 'string' ? undefined : { cause },
    );
    return isInDoubt && id === undefined ? error : Object.assign(error, { isOverload: true });
  }
}
