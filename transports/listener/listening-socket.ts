import type * as net from 'node:net';
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import type { Process } from '../../runtime/process/process.js';
import { ignore } from '../../runtime/process/wait.js';

/** How long no connection must arrive for the kernel's queue to count as empty, in milliseconds. */
const QUIET = 10;
/** How long a port that never falls quiet is kept open, in milliseconds. */
const LONGEST_SWEEP = 250;

/**
 * An open port, and the connections that Node has accepted on it and no acceptor has yet taken. They wait here and not
 * in a mailbox, so that killing an acceptor loses none.
 */
export class ListeningSocket implements Disposable {
  readonly #server: net.Server;
  readonly #acceptors: Process[] = [];
  #arrived: net.Socket[] = [];
  #arrivals = 0;
  #sweeping = false;

  constructor(server: net.Server) {
    this.#server = server;
    server.on('connection', (stream) => {
      stream.on('error', ignore);
      this.#arrived.push(stream);
      this.#arrivals++;
      this.#wakeAcceptor();
    });
  }

  /** Has `acceptor` sent a message, in turn with the others, whenever there is something to take. */
  enlist(acceptor: Process): void {
    this.#acceptors.push(acceptor);
    acceptor.own(() => {
      this.#acceptors.splice(this.#acceptors.indexOf(acceptor), 1);
      this.#wakeAcceptor();
    });
    this.#wakeAcceptor();
  }

  take(): net.Socket[] {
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
    this.#server.close();
  }

  [Symbol.dispose](): void {
    if (this.#server.listening) this.#server.close();
    for (const stream of this.take()) stream.destroy();
  }

  #wakeAcceptor(): void {
    if (this.#sweeping || this.#arrived.length === 0) return;
    this.#acceptors[this.#arrivals % this.#acceptors.length]?.deliver('arrived');
  }
}
