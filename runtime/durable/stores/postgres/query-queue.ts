import { StoreError } from '../../../errors.js';

const MAX_WAITING = 100_000;

interface Waiter {
  start(): void;
  fail(error: StoreError): void;
  next: Waiter | undefined;
}

/**
 * Runs a few operations at a time, in the order of their arrival. Waiting has no timeout, since a long queue is not an
 * outage. Each running operation has one, and when it finds the database unavailable, those that wait fail with it.
 */
export class QueryQueue {
  #free: number;
  #waiting = 0;
  #first: Waiter | undefined = undefined;
  #last: Waiter | undefined = undefined;

  constructor(concurrency: number) {
    this.#free = concurrency;
  }

  async run<T>(operation: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await this.#wait();
    try {
      return await operation();
    } catch (error) {
      if (error instanceof StoreError && error.code === 'STORE_UNAVAILABLE') this.#failWaiting(error);
      throw error;
    } finally {
      const next = this.#shift();
      if (next === undefined) this.#free++;
      else next.start();
    }
  }

  #wait(): Promise<void> {
    if (this.#waiting >= MAX_WAITING)
      throw new StoreError('STORE_UNAVAILABLE', `${MAX_WAITING} queries are already waiting for PostgreSQL`);
    return new Promise((start, fail) => {
      const waiter = { start, fail, next: undefined };
      if (this.#last === undefined) this.#first = waiter;
      else this.#last.next = waiter;
      this.#last = waiter;
      this.#waiting++;
    });
  }

  #shift(): Waiter | undefined {
    const waiter = this.#first;
    if (waiter === undefined) return undefined;
    this.#first = waiter.next;
    if (--this.#waiting === 0) this.#last = undefined;
    return waiter;
  }

  /** They have sent nothing, so none of them can have committed. */
  #failWaiting({ code, message, cause }: StoreError): void {
    const error = new StoreError(code, message, { cause });
    while (this.#waiting > 0) this.#shift()?.fail(error);
  }
}
