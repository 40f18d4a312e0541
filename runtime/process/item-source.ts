/** What an `ItemSource` reports to. */
export interface ItemSink<Item> {
  onItem(item: Item): void;
  /** Called when an async pull has ended without an error, with an item or without. */
  onPulled(): void;
  onError(error: unknown): void;
}

/** Whether `for await` could loop over a value. */
export function isIterable(value: unknown): boolean {
  const candidate = value as Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;
  return typeof (candidate?.[Symbol.asyncIterator] ?? candidate?.[Symbol.iterator]) === 'function';
}

/** Pulls items from a sync or async iterable, one at a time. It reports nothing once it is done. */
export class ItemSource<Item> {
  /** Whether the iterator has ended, has failed or has been closed. */
  isDone = false;
  readonly #items: Partial<Iterable<Item> & AsyncIterable<Item>>;
  readonly #sink: ItemSink<Item>;
  #iterator: Iterator<Item> | AsyncIterator<Item> | undefined = undefined;
  #isPulling = false;

  constructor(items: Iterable<Item> | AsyncIterable<Item>, sink: ItemSink<Item>) {
    this.#items = items;
    this.#sink = sink;
  }

  get canPull(): boolean {
    return !this.isDone && !this.#isPulling;
  }

  /** Asks for one item. A sync iterable's item reaches the sink before this returns. */
  pull(): void {
    this.#isPulling = true;
    try {
      const openAsync = this.#items[Symbol.asyncIterator];
      this.#iterator ??= openAsync ? openAsync.call(this.#items) : (this.#items as Iterable<Item>)[Symbol.iterator]();
      const step = this.#iterator.next();
      if (openAsync) void this.#await(step);
      else this.#accept(step as IteratorResult<Item>);
    } catch (error) {
      this.#fail(error);
    }
  }

  /**
   * Closes the iterator, and resolves when its clean-up has run. A generator that is in the middle of a pull cannot
   * close until that pull ends, which may be never. So then this does not wait, and gives any error to `onLateError`.
   */
  async close(onLateError: (error: unknown) => void): Promise<void> {
    if (this.isDone) return;
    this.isDone = true;
    const finish = () => this.#iterator?.return?.();
    if (this.#isPulling) Promise.resolve().then(finish).catch(onLateError);
    else await finish();
  }

  async #await(step: IteratorResult<Item> | Promise<IteratorResult<Item>>): Promise<void> {
    try {
      this.#accept(await step);
    } catch (error) {
      return this.#fail(error);
    }
    this.#sink.onPulled();
  }

  #accept(step: IteratorResult<Item>): void {
    this.#isPulling = false;
    if (step.done) this.isDone = true;
    else if (!this.isDone) this.#sink.onItem(step.value);
  }

  #fail(error: unknown): void {
    if (this.isDone) return;
    this.isDone = true;
    this.#sink.onError(error);
  }
}
