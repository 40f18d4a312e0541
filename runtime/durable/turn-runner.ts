import type { AsyncResource } from 'node:async_hooks';
import { Refusal } from '../actor/deferred.js';
import type { KeyAddress } from '../distribution/keyed/request.js';
import { DurableError } from '../errors.js';
import { currentMetadata } from '../log-metadata.js';
import { describeError } from '../process/exit-reason.js';
import { contextFor, type ErrorOwner, owningTurn } from '../process/ownership.js';
import type { Process, SocketOrigin } from '../process/process.js';
import { OneShotTimer } from '../process/timers.js';
import { isThenable } from '../process/wait.js';
import { Turn } from './turn.js';

/** What a handler has returned or thrown. */
export type Result = { readonly value: unknown } | { readonly error: unknown };

let onStack: TurnRunner | undefined;

/**
 * Runs the handler of one call, timer or send. It owns the stray errors of that handler, so that one of them fails its
 * own turn, and not the actor with the turns of other callers.
 */
export class TurnRunner implements ErrorOwner {
  readonly address: KeyAddress;
  readonly #process: Process;
  readonly #context: AsyncResource;
  readonly #metadata = currentMetadata();
  /** Ends the async turn that is running. */
  #end: ((result: Result, abortReason?: unknown) => void) | undefined = undefined;

  /** The handler runs in a copy of the current async context, which holds the caller's trace. */
  constructor(process: Process, address: KeyAddress) {
    this.address = address;
    this.#process = process;
    this.#context = contextFor({ process, owner: this });
  }

  /** The turn whose code is running. After an `await`, this is known only while stray errors are contained. */
  static current(): TurnRunner | undefined {
    const owner = owningTurn()?.owner;
    return onStack ?? (owner instanceof TurnRunner && owner.#isRunning ? owner : undefined);
  }

  get #isRunning(): boolean {
    return this.#end !== undefined;
  }

  /** The promise never rejects. */
  run(turn: Turn, timeout: number, handler: () => unknown): Result | Promise<Result> {
    onStack = this;
    try {
      const value = this.#context.runInAsyncScope(handler);
      return isThenable(value) ? this.#await(turn, timeout, value) : resultOf(value);
    } catch (error) {
      return failureOf(error);
    } finally {
      onStack = undefined;
    }
  }

  /** Gives up the async turn that is running, if one is. */
  abort(error: unknown): void {
    this.#end?.({ error }, error);
  }

  crash(err: unknown, socket?: SocketOrigin): void {
    const where = socket ? ` in a callback of its socket to ${socket.peer}, which was destroyed` : '';
    const when = this.#isRunning ? '' : ' after it had ended';
    if (socket !== undefined || !this.#isRunning)
      this.#process.reportError(
        err,
        `A turn of ${this.address} raised an error${when}${where}: ${describeError(err)}`,
        { ...this.#metadata, key: this.address.key },
      );
    this.abort(err);
  }

  #await(turn: Turn, timeout: number, value: PromiseLike<unknown>): Promise<Result> {
    return new Promise((resolve) => {
      const end = (result: Result, abortReason?: unknown): void => {
        if (this.#end !== end) return;
        this.#end = undefined;
        timer.cancel();
        if (abortReason !== undefined) this.#context.runInAsyncScope(() => Turn.abandon(turn, abortReason));
        resolve(result);
      };
      const timer = new OneShotTimer(timeout, () =>
        this.abort(new DurableError('TURN_TIMEOUT', `A turn of ${this.address} took over ${timeout} ms (turnTimeout)`)),
      );
      this.#end = end;
      Promise.resolve(value).then(
        (reply) => end(resultOf(reply)),
        (error) => end(failureOf(error)),
      );
    });
  }
}

/** `refuse` works as it does in any actor, although a plain throw does the same here. */
function resultOf(value: unknown): Result {
  return value instanceof Refusal ? { error: value.error } : { value };
}

function failureOf(thrown: unknown): Result {
  return { error: thrown instanceof Refusal ? thrown.error : thrown };
}
