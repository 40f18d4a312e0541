import type { Call } from './call.js';

declare const replyType: unique symbol;

/** A reply that an actor gives later. Only the first `resolve` or `reject` counts. */
export interface Deferred<T> {
  readonly [replyType]?: T;
  /**
   * Whether any caller is still waiting. It is false once all have timed out, so check it before you hand over
   * something that would be lost, such as a queue item.
   */
  readonly isAwaited: boolean;
  resolve(value: T): void;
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
    this.#settleWith((call) => call.reject(error));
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
