import { Call, Cast } from '../../actor/call.js';
import { DeliveryError, isOverload, OptionsError } from '../../errors.js';
import { encodeKey } from '../../groups/key.js';
import { describeError, describeReason, type ExitReason } from '../../process/exit-reason.js';
import { ignore } from '../../process/wait.js';
import { shardOf } from './placement.js';

export const MAX_KEY_LENGTH = 1024;

/** How long a cast may wait for its shard, in milliseconds. A call waits for as long as its own timeout. */
const CAST_TIMEOUT = 30_000;

/** What all the requests to one type of keyed actor share. */
export interface RequestContext {
  readonly type: string;
  /** The error of this node's last attempt to claim a lease, if that attempt failed. */
  leaseError?: unknown;
  /** Nobody waits for a cast, so this is told of each that is not delivered. */
  onCastDropped(error: DeliveryError): void;
}

/** One key of one type. */
export class KeyAddress {
  readonly context: RequestContext;
  readonly key: unknown;
  /** The key, encoded. */
  readonly id: string;
  readonly shard: number;

  constructor(context: RequestContext, key: unknown) {
    this.context = context;
    this.key = key;
    this.id = encodeKey(key);
    if (this.id.length > MAX_KEY_LENGTH)
      throw new OptionsError(`A key of "${context.type}" has at most ${MAX_KEY_LENGTH} characters as JSON`);
    this.shard = shardOf(this.id);
  }

  toString(): string {
    return `${this.context.type} ${this.id}`;
  }
}

/** Why a request has failed. */
export interface Fault {
  readonly text: string;
  readonly cause?: unknown;
  /** Whether the same request may succeed once the load has fallen, or its shard has arrived. */
  readonly isOverload?: boolean;
}

export function faultOf(what: string, reason: ExitReason): Fault {
  return { text: `${what}: ${describeReason(reason)}`, cause: reason.kind === 'error' ? reason.error : undefined };
}

export function deliveryError({ address, name }: KeyedRequest, fault: Fault, mayHaveRun = false): DeliveryError {
  const error = new DeliveryError(
    mayHaveRun ? 'OUTCOME_UNKNOWN' : 'NOT_DELIVERED',
    `"${name}" ${mayHaveRun ? 'may have been handled by' : 'was not delivered to'} ${address}, because ${fault.text}`,
    fault.cause === undefined ? undefined : { cause: fault.cause },
  );
  return fault.isOverload && !mayHaveRun ? Object.assign(error, { isOverload: true }) : error;
}

export type KeyedRequest = KeyedCall | KeyedCast;

/** A cast to a key. */
export class KeyedCast extends Cast {
  readonly address: KeyAddress;
  readonly expiresAt = performance.now() + CAST_TIMEOUT;
  /** How many actors have crashed with this in their mailbox. */
  crashes = 0;

  constructor(address: KeyAddress, name: string, args: readonly unknown[]) {
    super(name, args);
    this.address = address;
  }

  fail(fault: Fault): void {
    this.address.context.onCastDropped(deliveryError(this, fault));
  }
}

/** A call to a key. It knows whether an actor may have seen it, and says so in every failure. */
export class KeyedCall extends Call {
  readonly address: KeyAddress;
  /** By `performance.now()`. */
  readonly expiresAt: number;
  /** How many actors have crashed with this in their mailbox. */
  crashes = 0;
  /** Set once an actor has begun the call, or it has been sent to another node. */
  mayHaveRun = false;

  constructor(address: KeyAddress, name: string, args: readonly unknown[], timeout: number) {
    super(undefined, name, args, timeout);
    this.address = address;
    this.expiresAt = performance.now() + timeout;
  }

  fail(fault: Fault): void {
    if (this.isOpen) this.reject(deliveryError(this, fault, this.mayHaveRun));
  }

  /** The clock is read too, because the call's timer cannot fire while the event loop is busy. */
  override begin(): boolean {
    if (this.isOpen && performance.now() >= this.expiresAt) this.expire();
    this.mayHaveRun ||= this.isOpen;
    return this.isOpen;
  }

  override down(reason: ExitReason): void {
    this.fail(faultOf(reason.kind === 'noconnection' ? 'its node was lost' : 'the actor ended', reason));
  }

  override dropped(explain: () => Error): void {
    const cause = explain();
    this.fail({ text: `of this: ${describeError(cause)}`, cause, isOverload: isOverload(cause) });
  }

  override expire(): void {
    const cause = this.address.context.leaseError;
    if (cause !== undefined && !this.mayHaveRun)
      return void this.fail({ text: `leases cannot be asked for: ${describeError(cause)}`, cause, isOverload: true });
    const what = this.mayHaveRun ? 'no reply came' : 'the actor was busy, or no node took its shard,';
    this.fail({ text: `${what} within ${this.timeout} ms`, isOverload: true });
  }
}

/** The part of another node's call that runs on this node. */
export class ForwardedCall extends KeyedCall {
  readonly #origin: Call;

  constructor(address: KeyAddress, origin: Call, args: readonly unknown[]) {
    super(address, origin.name, args, origin.timeout);
    this.#origin = origin;
    this.trace = origin.trace;
    // The origin's own timeout could reach the caller first, and would not say whether the call may have run.
    origin.cancelTimeout();
  }

  override resolve(value: unknown): void {
    this.#origin.resolve(value);
    super.resolve(undefined);
  }

  override reject(error: unknown): void {
    this.#origin.reject(error);
    this.reply.catch(ignore);
    super.reject(error);
  }
}
