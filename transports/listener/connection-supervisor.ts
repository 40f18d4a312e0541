import type { ActorProcess, Behaviour } from '../../runtime/actor/actor-process.js';
import { descendsFrom } from '../../runtime/process/ancestry.js';
import { members } from '../../runtime/process/bag.js';
import { within } from '../../runtime/process/timers.js';
import { graceOf, shutDown } from '../../runtime/supervisor/shutdown.js';
import type { Site } from './site.js';

/**
 * Starts a process for each waiting socket as the limit allows, and stops them together. Connections are temporary:
 * any message, an `EXIT` included, only means that there may be a socket to serve.
 */
export class ConnectionSupervision implements Behaviour {
  readonly #site: Site;

  constructor(site: Site) {
    this.#site = site;
  }

  init(self: ActorProcess): void {
    self.trapExits = true;
    this.#site.enlist(self);
    this.handle(undefined, self);
  }

  handle(_message: unknown, self: ActorProcess): void {
    this.#site.serveWaiting(self);
  }

  async terminate(_reason: unknown, self: ActorProcess): Promise<void> {
    this.#site.delist(self);
    const { census, settings } = this.#site;
    const children = members(self.links).filter((process) => process.parent === self);
    // A socket that has been handed to a process elsewhere is no longer the listener's to close.
    const sockets = [...census.sockets].filter(({ owner }) => !owner.alive || descendsFrom(owner, self));
    for (const socket of sockets) socket.abandonHandshake?.(new Error('The listener is stopping'));
    let closed = 0;
    // A socket outlives its process while the last bytes leave, and gets the same deadline.
    const allClosed = census.until(() => {
      while (sockets[closed]?.state === 'closed') closed++;
      return closed === sockets.length;
    });
    await Promise.all([shutDown(self, children, settings.shutdown), within(graceOf(settings.shutdown), allClosed)]);
    for (const socket of sockets) socket.abort(true);
    await allClosed;
  }
}
