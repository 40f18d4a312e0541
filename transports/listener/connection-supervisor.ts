import {
  type ActorProcess,
  type Behaviour,
  descendsFrom,
  shutDown,
  shutdownTimeoutOf,
  within,
} from '../../runtime/internal.js';
import type { ListenerState } from './listener-state.js';

/**
 * Starts a process for each waiting socket as far as `maxConnections` allows, and stops them all together. Connections
 * are temporary and never restarted, so every message, even an `EXIT`, only prompts a check for waiting sockets.
 */
export class ConnectionSupervision implements Behaviour {
  readonly #state: ListenerState;

  constructor(state: ListenerState) {
    this.#state = state;
  }

  init(self: ActorProcess): void {
    self.trapExits = true;
    this.#state.register(self);
    this.handle(undefined, self);
  }

  handle(_message: unknown, self: ActorProcess): void {
    this.#state.serveWaiting(self);
  }

  async terminate(_reason: unknown, self: ActorProcess): Promise<void> {
    this.#state.unregister(self);
    const { table, settings } = this.#state;
    const children = self.children();
    // A socket that has been handed to a process elsewhere is no longer the listener's to close.
    const sockets = [...table.sockets].filter(({ owner }) => !owner.alive || descendsFrom(owner, self));
    for (const socket of sockets) socket.abandonHandshake?.(new Error('The listener is stopping'));
    let closed = 0;
    // A socket can outlive its process while it sends its last bytes. It gets the same shutdown deadline.
    const allClosed = table.until(() => {
      while (sockets[closed]?.state === 'closed') closed++;
      return closed === sockets.length;
    });
    await Promise.all([
      shutDown(self, children, settings.shutdown),
      within(shutdownTimeoutOf(settings.shutdown), allClosed),
    ]);
    for (const socket of sockets) socket.abort(true);
    await allClosed;
  }
}
