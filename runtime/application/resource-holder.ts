import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { ExitError } from '../errors.js';
import { log } from '../logger.js';
import { describeError, type ExitReason, isOrderly } from '../process/exit-reason.js';
import { ownedBy } from '../process/ownership.js';
import { within } from '../process/timers.js';
import type { BaseSelf } from '../process/types.js';
import { trackSockets } from './foreign-sockets.js';

/**
 * How long a restart waits for `close`, in milliseconds. The limit is needed because a pool never finishes closing
 * while a callback that will never run holds one of its connections.
 */
const CLOSE_AFTER_CRASH = 1000;

export interface ResourceCallbacks<T> {
  open(self: BaseSelf): T | PromiseLike<T>;
  close?(value: T): unknown;
}

/** The behaviour of a shared resource's process: it holds one value from `open` to `close`, and runs its uses. */
export class ResourceHolder<T> implements Behaviour {
  readonly #callbacks: ResourceCallbacks<T>;
  readonly #onOpen: () => void;
  /** The `reject` function of each use in progress. */
  readonly #uses = new Set<(error: unknown) => void>();
  #self!: ActorProcess;
  #opened: { readonly value: T } | undefined = undefined;
  #onUnused: (() => void) | undefined = undefined;
  #destroySockets!: () => void;

  constructor(callbacks: ResourceCallbacks<T>, onOpen: () => void) {
    this.#callbacks = callbacks;
    this.#onOpen = onOpen;
  }

  /** Whether `open` has finished and `close` has not begun. */
  get isOpen(): boolean {
    return this.#opened !== undefined;
  }

  async init(self: ActorProcess): Promise<void> {
    this.#self = self;
    this.#destroySockets = trackSockets(self);
    // A kill runs no `terminate`.
    const abandon = self.own((reason) => this.#abandon(reason));
    this.#opened = { value: await this.#callbacks.open(self) };
    if (self.alive) this.#onOpen();
    else await abandon(self.reason as ExitReason);
  }

  handle(): void {}

  /** Runs `work` as this process's code. The rest of the caller's async context stays as it is. */
  run<R>(work: (value: T) => R | PromiseLike<R>): Promise<R> {
    const { value } = this.#opened as { value: T };
    return new Promise((resolve, reject) => {
      this.#uses.add(reject);
      ownedBy(this.#self, async () => {
        try {
          resolve(await work(value));
        } catch (error) {
          reject(error);
        }
        if (this.#uses.delete(reject) && this.#uses.size === 0) this.#onUnused?.();
      });
    });
  }

  async terminate(reason: ExitReason): Promise<void> {
    if (!isOrderly(reason)) return void (await within(CLOSE_AFTER_CRASH, this.#abandon(reason)));
    if (this.#uses.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onUnused = resolve;
      });
    }
    await this.#close();
  }

  describe(): Record<string, unknown> {
    return { uses: this.#uses.size };
  }

  /** Releases the value immediately. Destroying its connections makes their servers roll back uncommitted work. */
  #abandon(reason: ExitReason): Promise<void> {
    for (const reject of this.#uses) reject(new ExitError(this.#self, reason));
    const hadFinished = isOrderly(reason) && !this.isOpen && this.#uses.size === 0;
    this.#uses.clear();
    const closing = this.#close();
    if (!hadFinished) this.#destroySockets();
    return closing;
  }

  async #close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    try {
      if (opened !== undefined) await this.#callbacks.close?.(opened.value);
    } catch (err) {
      log(
        'warn',
        { process: String(this.#self), err },
        `${this.#self} could not close its resource: ${describeError(err)}`,
      );
    }
  }
}
