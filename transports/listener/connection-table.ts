import type { Process } from '../../runtime/internal.js';
import type { OwnedSocket } from '../socket/socket.js';

/** A comparison for `waitForConnections`. `=<` is Erlang's spelling of `<=`. */
export type Operator = '<' | '<=' | '=<' | '==' | '>=' | '>';

export const OPERATORS: Readonly<Record<Operator, (count: number, bound: number) => boolean>> = {
  '<': (count, bound) => count < bound,
  '<=': (count, bound) => count <= bound,
  '=<': (count, bound) => count <= bound,
  '==': (count, bound) => count === bound,
  '>=': (count, bound) => count >= bound,
  '>': (count, bound) => count > bound,
};

/** What a listener holds, over all its connection supervisors. It belongs to the handle, so it outlives restarts. */
export class ConnectionTable {
  /** Every accepted socket that has not closed: those that wait, those being served, and those still sending. */
  readonly sockets = new Set<OwnedSocket>();
  /** The live connection processes, each with its socket. */
  readonly connections = new Map<Process, OwnedSocket>();
  /** The sockets that have no process yet, in the order of their arrival, each with its time. */
  readonly waiting = new Map<OwnedSocket, number>();
  /** Told of each connection as it ends, while it can still describe itself. */
  onEnd: ((process: Process, socket: OwnedSocket) => void) | undefined = undefined;
  readonly #uncounted = new Set<Process>();
  readonly #waiters = new Set<() => void>();

  get isEmpty(): boolean {
    return this.sockets.size === 0 && this.connections.size === 0;
  }

  /** The connections that count towards the limit. */
  get active(): number {
    return this.connections.size - this.#uncounted.size;
  }

  /** Every socket that is open or still has its connection's process, each with that process or else its owner. */
  socketOwners(): Map<OwnedSocket, Process> {
    const held = new Map([...this.sockets].map((socket) => [socket, socket.owner]));
    for (const [process, socket] of this.connections) held.set(socket, process);
    return held;
  }

  admit(socket: OwnedSocket): void {
    this.sockets.add(socket);
    this.waiting.set(socket, performance.now());
    socket.onClosed = this.#onClosed;
  }

  serve(socket: OwnedSocket, process: Process): void {
    this.waiting.delete(socket);
    this.connections.set(process, socket);
    process.own(new Entry(this, process));
    this.#changed();
  }

  strike(process: Process): void {
    const socket = this.connections.get(process) as OwnedSocket;
    this.connections.delete(process);
    this.#uncounted.delete(process);
    this.onEnd?.(process, socket);
    this.#changed();
  }

  /** Stops counting a connection, and returns false if it is not one. */
  uncount(process: Process): boolean {
    if (!this.connections.has(process)) return false;
    this.#uncounted.add(process);
    this.#changed();
    return true;
  }

  /** Resolves when `condition` holds. It is tested at every change, so a moment in which it does is never missed. */
  until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const test = (): void => {
        if (!signal?.aborted && !condition()) return;
        this.#waiters.delete(test);
        signal?.removeEventListener('abort', test);
        if (signal?.aborted) reject(signal.reason);
        else resolve();
      };
      this.#waiters.add(test);
      signal?.addEventListener('abort', test);
      test();
    });
  }

  readonly #onClosed = (socket: OwnedSocket): void => {
    this.sockets.delete(socket);
    this.waiting.delete(socket);
    this.#changed();
  };

  #changed(): void {
    for (const test of this.#waiters) test();
  }
}

/** Strikes a connection off when its process ends. It weighs a third of what a closure would. */
class Entry implements Disposable {
  readonly #table: ConnectionTable;
  readonly #process: Process;

  constructor(table: ConnectionTable, process: Process) {
    this.#table = table;
    this.#process = process;
  }

  [Symbol.dispose](): void {
    this.#table.strike(this.#process);
  }
}
