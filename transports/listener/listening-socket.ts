import * as timers from 'node:timers';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import type { Process } from '../../runtime/internal.js';
import { builtins } from '../../runtime/internal.js';
import type { TransportStream } from '../transport.js';

/** The kernel's accept queue counts as empty after this many milliseconds without a new connection. */
const QUIET = 10;
/** The longest that a closing port stays open while connections keep arriving, in milliseconds. */
const MAX_CLOSE_DELAY = 250;
/** The longest that a connection waits to be batched with others, in milliseconds. */
const MAX_BATCH_DELAY = 1;

// Captured at module load, so that connections are still served when a test installs fake timers.
const { setImmediate } = timers;

/**
 * An open port, and the connections that Node has accepted on it but no acceptor has taken yet. The connections wait
 * here instead of in a mailbox, so that killing an acceptor loses none of them.
 */
export class ListeningSocket implements Disposable {
  readonly acceptors: Process[] = [];
  readonly #onDisposed: () => void;
  #close: (() => void) | undefined;
  #isClosed = false;
  #arrived: TransportStream[] = [];
  #arrivals = 0;
  #isClosing = false;
  #batchUntil: number | undefined = undefined;

  constructor(onDisposed: () => void) {
    this.#onDisposed = onDisposed;
  }

  /** Takes ownership of a port that has just opened. If this object is already closed, the port is closed at once. */
  hold(close: () => void): void {
    this.#close = close;
    if (this.#isClosed) this.#closePort();
  }

  arrive(stream: TransportStream): void {
    this.#arrived.push(stream);
    this.#arrivals++;
    if (this.#batchUntil !== undefined) return;
    this.#batchUntil = performance.now() + MAX_BATCH_DELAY;
    setImmediate(this.#batch, this.#arrivals - 1);
  }

  /** Adds an acceptor. When connections are waiting, one of the acceptors is sent a message, in rotation. */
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
   * Closes the port without losing a connection. Closing a port resets the connections in the kernel's accept queue,
   * whose clients may already have sent requests, and Node accepts only one per turn of the event loop. So this method
   * empties the queue first. It does not serve new connections meanwhile, so that their clients do not reconnect at
   * once and refill the queue.
   */
  async acceptPendingAndClose(): Promise<void> {
    this.#isClosing = true;
    const giveUpAt = performance.now() + MAX_CLOSE_DELAY;
    let before: number;
    do {
      before = this.#arrivals;
      await pause(QUIET);
      await nextTurn();
    } while (this.#arrivals > before && performance.now() < giveUpAt);
    this.#closePort();
    // In a cluster, the primary closes its copy of the port only after the worker's message reaches it.
    if (builtins.cluster.isWorker) await pause(QUIET);
  }

  [Symbol.dispose](): void {
    this.#closePort();
    this.#onDisposed();
    for (const stream of this.take()) stream.destroy();
  }

  /**
   * Node accepts one connection per turn of the event loop. While each turn brings a new connection, we delay waking an
   * acceptor, so that a burst is read in one poll phase and served in one run of the scheduler.
   */
  readonly #batch = (before: number): void => {
    if (this.#arrivals > before && performance.now() < (this.#batchUntil ?? 0)) {
      setImmediate(this.#batch, this.#arrivals);
      return;
    }
    this.#batchUntil = undefined;
    this.#wakeAcceptor();
  };

  #closePort(): void {
    this.#isClosed = true;
    this.#close?.();
    this.#close = undefined;
  }

  #wakeAcceptor(): void {
    if (this.#isClosing || this.#arrived.length === 0) return;
    this.acceptors[this.#arrivals % this.acceptors.length]?.deliver('arrived');
  }
}
