import { hash, randomBytes } from 'node:crypto';
import type { RegionHandle } from '../distribution/keyed/region-handle.js';
import { type KeyAddress, KeyedCall } from '../distribution/keyed/request.js';
import { DeliveryError, ProcessError, StoreError } from '../errors.js';
import { isPlainObject } from '../groups/key.js';
import { describeError } from '../process/exit-reason.js';
import { owningTurn } from '../process/ownership.js';
import { OneShotTimer } from '../process/timers.js';
import { backoffDelay } from '../supervisor/backoff.js';
import type { Answer, Attempt } from './attempt.js';
import { decode, encode } from './codec.js';
import { publishRetry } from './diagnostics.js';
import { type DurableSettings, messageLimit } from './settings.js';
import { TurnRunner } from './turn-runner.js';

const BACKOFF = { initial: 5, max: 500, factor: 2, jitter: 0.5 };

/** Generated ids rise, so that the store appends their receipts. */
const ID_PREFIX = `${randomBytes(12).toString('base64url')}.`;
let lastId = 36 ** 9;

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
    this.#admit(invocation);
    const args = encode(invocation.args, 'arguments', messageLimit(this.#settings));
    const receiptId =
      id === undefined ? ID_PREFIX + (++lastId).toString(36) : digest(`${address} ${JSON.stringify(id)}`);
    const fingerprint = id === undefined ? '' : fingerprintOf(name, args);
    let [isInDoubt, timeLeft] = [false, timeout];
    let answer: Answer | undefined;
    this.waiting++;
    try {
      for (let failures = 0; answer === undefined; failures++) {
        const call = new KeyedCall(
          address,
          name,
          [receiptId, fingerprint, args, isInDoubt] satisfies Attempt,
          timeLeft,
        );
        this.#regions.route(call);
        try {
          answer = (await call.reply) as Answer;
        } catch (error) {
          if (!(error instanceof DeliveryError)) throw isInDoubt ? this.#failure(invocation, error, true) : error;
          isInDoubt ||= error.code === 'OUTCOME_UNKNOWN';
          const delay = backoffDelay(BACKOFF, failures, Math.random());
          timeLeft = Math.floor(call.expiresAt - performance.now() - delay);
          if (timeLeft <= 0 || this.#regions.isOutOfService) throw this.#lastFailure(invocation, error, isInDoubt);
          publishRetry({ type: this.#settings.type, cause: 'delivery' });
          await new Promise<void>((resolve) => new OneShotTimer(delay, resolve));
          timeLeft = Math.floor(call.expiresAt - performance.now());
          if (timeLeft <= 0) throw this.#lastFailure(invocation, error, isInDoubt);
        }
      }
    } finally {
      this.waiting--;
    }
    if (typeof answer === 'string') return decode(answer);
    if ('error' in answer) throw answer.error;
    isInDoubt ||= answer.mayHaveRun;
    throw isInDoubt || answer.fault instanceof StoreError
      ? this.#failure(invocation, answer.fault, isInDoubt)
      : answer.fault;
  }

  #admit(invocation: Invocation): void {
    const { address, name } = invocation;
    const { maxWaiting } = this.#settings;
    const owner = owningTurn()?.owner;
    if (
      owner instanceof TurnRunner &&
      owner.isRunning &&
      owner.address.context === address.context &&
      owner.address.id === address.id
    )
      throw new ProcessError(
        'CALLING_SELF',
        `${address} called its own "${name}", and would wait for itself; use turn.send`,
      );
    if (this.waiting >= maxWaiting)
      throw this.#failure(invocation, `${maxWaiting} calls from this node are unanswered (maxWaiting)`, false);
  }

  /** If the store is down, that says more than the timeout that it has caused. */
  #lastFailure(invocation: Invocation, error: DeliveryError, isInDoubt: boolean): DeliveryError {
    const outage = this.#regions.isOutOfService ? undefined : this.#settings.store.recentFailure;
    return this.#failure(invocation, outage ?? error, isInDoubt);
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

/** These hashes are stored, so every release must compute the same ones. */
function digest(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 24);
}

/** The order of an object's fields makes no difference. */
function fingerprintOf(name: string, args: string): string {
  const sorted = (_name: string, value: unknown) =>
    isPlainObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return digest(`${JSON.stringify(name)}${args.includes('{') ? JSON.stringify(JSON.parse(args), sorted) : args}`);
}
