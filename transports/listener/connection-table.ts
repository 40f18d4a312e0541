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

/**
 * The sockets and connections of all of a listener's supervisors. The handle owns the table, so it survives restarts.
 */
export class ConnectionTable {
  /** Every accepted socket that has not closed: those that wait, those being served, and those still sending. */
  readonly sockets = new Set<OwnedSocket>();
  /** The live connection processes, each with its socket. */
  readonly connections = new Map<Process, OwnedSocket>();
  /** The sockets that have no process yet, in order of arrival, each with its arrival time. */
  readonly waiting = new Map<OwnedSocket, number>();
  /** Called as each connection ends, while its process can still be described. */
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

  /** Maps each socket to its connection process. An open socket that has no such process maps to its owner. */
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

  remove(process: Process): void {
    const socket = this.connections.get(process) as OwnedSocket;
    this.connections.delete(process);
    this.#uncounted.delete(process);
    this.onEnd?.(process, socket);
    this.#changed();
  }

  /** Stops counting a connection towards the limit. Returns false if `process` is not a connection. */
  uncount(process: Process): boolean {
    if (!this.connections.has(process)) return false;
    this.#uncounted.add(process);
    this.#changed();
    return true;
  }

  /** Resolves when `condition` is true. It is tested after every change, so even a brief true state is noticed. */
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

/** Removes a connection from the table when its process ends. This object takes a third of the memory of a closure. */
class Entry implements Disposable {
  readonly #table: ConnectionTable;
  readonly #process: Process;

  constructor(table: ConnectionTable, process: Process) {
    this.#table = table;
    this.#process = process;
  }

  [Symbol.dispose](): void {
    this.#table.remove(this.#process);
  }
}
