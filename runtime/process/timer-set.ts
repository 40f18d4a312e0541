import { Deadline } from './deadline.js';

/** Several named timeouts that run at once, on one timer. */
export class TimerSet<Item> implements Disposable {
  readonly #due = new Map<Item, number>();
  readonly #deadline: Deadline;
  #next = Infinity;

  /** `onDue` is called when an item may be due, and should call `takeDue`. */
  constructor(onDue: () => void, keepsAlive = true) {
    this.#deadline = new Deadline(onDue, keepsAlive);
  }

  has(item: Item): boolean {
    return this.#due.has(item);
  }

  /** `due` is on the clock of `performance.now()`. */
  set(item: Item, due: number): void {
    this.#due.set(item, due);
    this.#fireBy(due);
  }

  /** Sets an item's time, unless the item is already due sooner. */
  setBy(item: Item, due: number): void {
    if (due < (this.#due.get(item) ?? Infinity)) this.set(item, due);
  }

  clear(item: Item): void {
    this.#due.delete(item);
  }

  takeDue(now: number): Item[] {
    const taken: Item[] = [];
    this.#next = Infinity;
    for (const [item, due] of this.#due) {
      if (due > now) this.#fireBy(due);
      else if (this.#due.delete(item)) taken.push(item);
    }
    return taken;
  }

  [Symbol.dispose](): void {
    this.#due.clear();
    this.#deadline[Symbol.dispose]();
  }

  #fireBy(due: number): void {
    if (due >= this.#next) return;
    this.#next = due;
    this.#deadline.set(Math.max(due - performance.now(), 0));
  }
}
