import { OneShotTimer, ownedBy, type Process } from '../../runtime/internal.js';
import type { TransportStream } from '../transport.js';
import type { DrainPlan, SocketWatcher } from './types.js';
/** What a drain notice needs of its socket. */
export interface DrainingSocket {
  readonly owner: Process;
  readonly drainPlan: DrainPlan | undefined;
  readonly watcher: SocketWatcher | undefined;
  readonly abandonHandshake: ((error: unknown) => void) | undefined;
}

/** The ways in which a socket's owner hears of a drain: a message, an abort signal and callbacks. */
export class DrainNotice {
  readonly #socket: DrainingSocket;
  #controller: AbortController | undefined = undefined;

  constructor(socket: DrainingSocket) {
    this.#socket = socket;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#socket.drainPlan !== undefined) this.#controller.abort();
    return this.#controller.signal;
  }

  listen(callback: () => unknown): void {
    const socket = this.#socket;
    const run = () => new Promise((resolve) => resolve(callback())).catch((error) => socket.owner.crash(error));
    if (socket.drainPlan === undefined) this.signal.addEventListener('abort', run);
    else run();
  }

  announce(): void {
    const socket = this.#socket;
    socket.owner.deliver({ type: 'drain', socket });
    socket.watcher?.onDrain();
    ownedBy(socket.owner, () => this.#controller?.abort());
  }

  /** A peer that has not begun its handshake gets no more time than one that is idle after its handshake. */
  limitHandshake(idleGrace: number, stream: TransportStream): void {
    const socket = this.#socket;
    const giveUp = () => stream.bytesRead === 0 && socket.abandonHandshake?.(new Error('The listener is draining'));
    socket.owner.own(new OneShotTimer(idleGrace, () => setImmediate(giveUp)));
  }
}
