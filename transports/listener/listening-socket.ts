import cluster from 'node:cluster';
import * as timers from 'node:timers';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import type { Process } from '../../runtime/internal.js';
import type { TransportStream } from '../transport.js';

/** How long no connection must arrive for the kernel's queue to count as empty, in milliseconds. */
const QUIET = 10;
/** How long a port that never falls quiet is kept open, in milliseconds. */
const LONGEST_SWEEP = 250;
/** How long a connection may wait for the rest of its burst, in milliseconds. */
const LONGEST_GATHERING = 1;

// Taken at load, so that connections are served under a test's fake timers.
const { setImmediate } = timers;

/**
 * An open port, and the connections that Node has accepted on it and no acceptor has yet taken. They wait here and not
 * in a mailbox, so that killing an acceptor loses none.
 */
export class ListeningSocket implements Disposable {
  readonly acceptors: Process[] = [];
  readonly #onDisposed: () => void;
  #close: (() => void) | undefined;
  #isClosed = false;
  #arrived: TransportStream[] = [];
  #arrivals = 0;
  #sweeping = false;
  #gatherUntil: number | undefined = undefined;

  constructor(onDisposed: () => void) {
    this.#onDisposed = onDisposed;
  }

  /** Takes charge of a port that has just opened. If this has ended in the meantime, that is closed at once. */
  hold(close: () => void): void {
    this.#close = close;
    if (this.#isClosed) this.#closePort();
  }

  arrive(stream: TransportStream): void {
    this.#arrived.push(stream);
    this.#arrivals++;
    if (this.#gatherUntil !== undefined) return;
    this.#gatherUntil = performance.now() + LONGEST_GATHERING;
    setImmediate(this.#gather, this.#arrivals - 1);
  }

  /** Has `acceptor` sent a message, in turn with the others, whenever there is something to take. */
  register(acceptor: Process): void {
    this.acceptors.push(acceptor);
    acceptor.own(() => {
      this.acceptors.splice(this.acceptors.indexOf(acceptor), 1);
      this.#wakeAcceptor();
    });
    this.#wakeAcceptor();
  }

  take(): TransportStream[] {
    const arrived = this.#arrived;
    this.#arrived = [];
    return arrived;
  }

  /**
   * Closes the port without losing a connection. Closing resets those in the kernel's queue, whose clients may have
   * written their requests, and Node accepts only one per turn of the event loop. So the queue is emptied first.
   * Meanwhile arrivals are held unserved, which keeps their clients from coming straight back for more.
   */
  async sweepAndClose(): Promise<void> {
    this.#sweeping = true;
    const giveUpAt = performance.now() + LONGEST_SWEEP;
    let before: number;
    do {
      before = this.#arrivals;
      await pause(QUIET);
      await nextTurn();
    } while (this.#arrivals > before && performance.now() < giveUpAt);
    this.#closePort();
    // The primary closes its copy of the port only when it has heard of this.
    if (cluster.isWorker) await pause(QUIET);
  }

  [Symbol.dispose](): void {
    this.#closePort();
    this.#onDisposed();
    for (const stream of this.take()) stream.destroy();
  }

  /**
   * Node accepts one connection in each turn of the event loop. While every turn brings one they are left to gather, so
   * that a burst is read in one poll and served in one run.
   */
  readonly #gather = (before: number): void => {
    if (this.#arrivals > before && performance.now() < (this.#gatherUntil ?? 0)) {
      setImmediate(this.#gather, this.#arrivals);
      return;
    }
    this.#gatherUntil = undefined;
    this.#wakeAcceptor();
  };

  #closePort(): void {
    this.#isClosed = true;
    this.#close?.();
    this.#close = undefined;
  }

  #wakeAcceptor(): void {
    if (this.#sweeping || this.#arrived.length === 0) return;
    this.acceptors[this.#arrivals % this.acceptors.length]?.deliver('arrived');
  }
}
