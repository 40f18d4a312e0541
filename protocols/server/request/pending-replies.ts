/**
 * A reply that takes time: a file, or another handler that was called. It tells whether its failure has been handled,
 * which a plain promise cannot.
 */
export class PendingReply extends Promise<void> {
  static override readonly [Symbol.species] = Promise;
  id = 0;
  state: 'running' | 'sent' | 'failed' = 'running';
  isHandled = false;

  /** Code that has caught the failure may answer some other way. A failure that nobody catches is the answer. */
  get isOwed(): boolean {
    return this.state === 'running' || (this.state === 'failed' && !this.isHandled);
  }

  // biome-ignore lint/suspicious/noThenProperty: this is a promise.
  override then<A = void, B = never>(
    onSent?: ((value: void) => A | PromiseLike<A>) | null,
    onFailure?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isHandled ||= typeof onFailure === 'function';
    return super.then(onSent, onFailure);
  }

  /** The same outcome, for the server itself to wait on. */
  peek(): Promise<void> {
    return super.then();
  }
}

/**
 * The replies that a request's code has begun and that have yet to be sent. Each ends the chain of middlewares as a
 * plain reply does, whether or not it is awaited: otherwise a refusal could be overtaken by the protected handler.
 */
export class PendingReplies {
  /** Stands for this moment, so that a handler can tell the replies that its callbacks begin from itself. */
  mark = 0;
  #replies: PendingReply[] = [];

  add(begin: () => Promise<void>): PendingReply {
    let settle!: (outcome: Promise<void>) => void;
    const reply = new PendingReply((resolve) => {
      settle = resolve;
    });
    reply.id = ++this.mark;
    this.#replies = [...this.#owedSince(0), reply];
    const note = (state: PendingReply['state']) => () => {
      reply.state = state;
    };
    const outcome = begin();
    outcome.then(note('sent'), note('failed'));
    settle(outcome);
    reply.peek().catch(() => {});
    return reply;
  }

  hasSince(mark: number): boolean {
    return this.#replies.some((reply) => reply.id > mark && reply.isOwed);
  }

  /** Resolves when each has been sent, and rejects with the first failure for which no other reply has been given. */
  async allSince(mark: number, isAnswered: () => boolean): Promise<void> {
    for (let [reply] = this.#owedSince(mark); reply !== undefined; [reply] = this.#owedSince(mark)) {
      const owed = reply;
      await owed.peek().catch((error) => (owed.isHandled && isAnswered()) || Promise.reject(error));
    }
  }

  #owedSince(mark: number): PendingReply[] {
    return this.#replies.filter((reply) => reply.id > mark && reply.isOwed);
  }
}
