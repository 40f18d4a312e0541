/** A first-in, first-out queue whose `shift` takes constant time however long the queue is. */
export class Queue<T> implements Iterable<T> {
  /** The oldest items, in reverse order. */
  #front: T[] = [];
  #back: T[] = [];

  get size(): number {
    return this.#front.length + this.#back.length;
  }

  push(item: T): void {
    this.#back.push(item);
  }

  peek(): T | undefined {
    return this.#front.at(-1) ?? this.#back[0];
  }

  shift(): T | undefined {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    return this.#front.pop();
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#front.toReversed().concat(this.#back).values();
  }
}
