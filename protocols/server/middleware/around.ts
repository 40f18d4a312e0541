import { z } from 'zod';
import { OptionsError, type Self } from '../../../runtime/index.js';
import { asProcess, contextFor, parseOptions } from '../../../runtime/internal.js';
import type { Environment, Middleware } from '../request/middleware.js';
import { PendingReplies, type PendingReply } from '../request/pending-replies.js';
import { wrapRest } from '../request/pipeline.js';
import { asServerRequest, type ServerRequest } from '../request/request.js';
import type { HeldResponse } from '../request/response/response.js';
import type { HttpRequest } from '../request/types.js';

/** Calls `next` to run the later middlewares and the handler. Its promise settles as they do. */
export type Wrapper = (req: HttpRequest, next: () => Promise<void>, env: Environment, self: Self) => unknown;

/** The options of `around`. */
export interface AroundOptions {
  /**
   * Whether a reply is kept back until the wrapper has finished. The wrapper can then add headers to it or replace it, and
   * if the wrapper throws, the client gets the error instead. A streamed reply is never kept back. Default: false.
   */
  holdReply?: boolean;
}

const schema = z.lazy(() => z.strictObject({ holdReply: z.boolean().default(false) }));

/**
 * Makes a middleware that wraps the rest of the chain. If the wrapper does not call `next`, the chain ends there.
 * @example
 * around((req, next) => storage.run({ user: req.header('x-user') }, next));
 * around((req, next) => db.transaction(next), { holdReply: true });
 */
export function around(wrapper: Wrapper, options: AroundOptions = {}): Middleware {
  if (typeof wrapper !== 'function') throw new OptionsError('around() takes a function: around((req, next) => next())');
  const { holdReply } = parseOptions('around', schema, options);
  return (given, env, self) => {
    const req = asServerRequest(given);
    wrapRest(req, (rest) => new Wrapping(req, self, holdReply).run(rest, (next) => wrapper(req, next, env, self)));
  };
}

/** One run of a wrapper. */
class Wrapping {
  readonly #req: ServerRequest;
  readonly #self: Self;
  readonly #holdsReply: boolean;
  #inner: PendingReply | undefined = undefined;
  #hasEnded = false;
  #held: HeldResponse | undefined = undefined;
  #returned: unknown = undefined;

  constructor(req: ServerRequest, self: Self, holdsReply: boolean) {
    this.#req = req;
    this.#self = self;
    this.#holdsReply = holdsReply;
  }

  /** Resolves with what the handler has returned. */
  async run(rest: () => unknown, wrapper: (next: () => Promise<void>) => unknown): Promise<unknown> {
    const restoreCookies = this.#holdsReply ? this.#req.response.presets.saveCookies() : undefined;
    try {
      await wrapper(() => this.#next(rest));
    } catch (error) {
      // The cookies of a reply that is never sent may tell of a change that has been rolled back.
      if (this.#held !== undefined) restoreCookies?.();
      throw error;
    } finally {
      this.#hasEnded = true;
    }
    // A wrapper that has not awaited `next` must neither end the request early nor hide its failure.
    if (this.#inner?.isOwed) await this.#inner.peek();
    if (this.#held !== undefined && !this.#req.isAnswered()) this.#req.response.send(...this.#held);
    return this.#returned;
  }

  #next(rest: () => unknown): Promise<void> {
    if (this.#inner !== undefined || this.#hasEnded)
      throw new OptionsError('next() can be called only once, and only before its wrapper has finished');
    // The rest belongs to the request even inside a shared resource's `use`, and keeps the wrapper's async context.
    const context = contextFor({ process: asProcess(this.#self.pid) });
    this.#inner = new PendingReplies().add(() => context.runInAsyncScope(() => this.#runRest(rest)));
    return this.#inner;
  }

  async #runRest(rest: () => unknown): Promise<void> {
    const { response } = this.#req;
    const { holder } = response;
    let held: HeldResponse | undefined;
    if (this.#holdsReply) response.holder = (reply) => (held = reply);
    try {
      this.#returned = await rest();
      await this.#req.unsentReplies();
      this.#held = held;
    } finally {
      response.holder = holder;
      if (held !== undefined) response.state = 'none';
    }
  }
}
