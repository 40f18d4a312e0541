/**
 * An asynchronous reply: a file, or a call to another handler. Unlike a plain promise, it records whether any code
 * handles its rejection.
 */
export class PendingReply extends Promise<void> {
  static override readonly [Symbol.species] = Promise;
  id = 0;
  state: 'running' | 'sent' | 'failed' = 'running';
  isHandled = false;

  /**
   * Whether this is still the request's reply. Code that catches a failure may reply in another way, but an uncaught
   * failure decides the response.
   */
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

  /** A promise of the same outcome, which the server can await without marking a failure as handled. */
  peek(): Promise<void> {
    return super.then();
  }
}

/**
 * The replies that a request's code has begun but not yet sent. Each ends the middleware chain as a plain reply does,
 * even if it is not awaited. Otherwise a protected handler could run before a middleware's refusal was sent.
 */
export class PendingReplies {
  /** The id of the latest reply. A handler saves it to tell replies that its callbacks begin from its own reply. */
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

  /**
   * Resolves when every reply since `mark` is sent. Rejects with the first failure that no other reply has replaced.
   */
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
