import { Call, type Cast } from './call.js';

declare const replyType: unique symbol;

/** A reply that an actor gives later. Only the first `resolve` or `reject` counts. */
export interface Deferred<T> {
  readonly [replyType]?: T;
  /**
   * Whether any caller is still waiting. It is false once all have timed out, so check it before you hand over
   * something that would be lost, such as a queue item.
   */
  readonly isAwaited: boolean;
  /** Replies to the waiting callers with `value`. */
  resolve(value: T): void;
  /** Makes the waiting calls reject with `error`. */
  reject(error: unknown): void;
}

export class DeferredReply<T> implements Deferred<T> {
  #calls: Call[] = [];
  #settle: ((call: Call) => void) | undefined = undefined;

  get isAwaited(): boolean {
    return this.#calls.some((call) => call.isOpen);
  }

  resolve(value: T): void {
    this.#settleWith((call) => call.resolve(value));
  }

  reject(error: unknown): void {
    this.#settleWith((call) => call.hasLostTarget() || call.reject(error));
  }

  attach(call: Call): void {
    if (this.#settle === undefined) this.#calls.push(call);
    else this.#settle(call);
  }

  #settleWith(settle: (call: Call) => void): void {
    this.#settle ??= settle;
    for (const call of this.#calls.splice(0)) settle(call);
  }
}

/**
 * Makes a reply to be given later. When a call handler returns it, the caller keeps waiting while the actor goes on to
 * its next message. Several calls may return the same deferred reply.
 * @example
 * calls: {
 *   take(state) {
 *     const reply = defer<Item>();
 *     state.takers.push(reply);
 *     return reply;
 *   },
 * }
 */
export function defer<T>(): Deferred<T> {
  return new DeferredReply<T>();
}

/**
 * Makes the answer of a call that says no. The caller's promise rejects with `error`, and the actor goes on. A handler
 * can return it, or throw it from any depth.
 * @example
 * calls: { bid: (lot, amount: number) => amount > lot.price ? (lot.price = amount) : refuse(new HttpError(409)) }
 */
export function refuse(error: unknown): Deferred<never> {
  return new Refusal(error);
}

export class Refusal extends DeferredReply<never> {
  readonly error: unknown;

  constructor(error: unknown) {
    super();
    this.error = error;
    this.reject(error);
  }

  override toString(): string {
    return 'refuse() was thrown outside the handler of a call';
  }
}

export function isRefusal(thrown: unknown): boolean {
  return thrown instanceof Refusal;
}

/** Gives a call the reply that its handler returned. */
export function answer(call: Call, reply: unknown): void {
  if (reply instanceof DeferredReply) reply.attach(call);
  else call.resolve(reply);
}

/** Deals with what the handler of a request threw. Anything but a refusal is thrown on, and crashes the actor. */
export function answerThrown(request: Cast, thrown: unknown): void {
  if (!(thrown instanceof Refusal)) throw thrown;
  if (request instanceof Call) thrown.attach(request);
}
