import type { ActorProcess, Behaviour } from '../../runtime/actor/actor-process.js';
import type { Site } from './site.js';

/** Takes what arrives on the port to a connection supervisor. It holds nothing between turns, so a kill loses nothing. */
export class Acceptor implements Behaviour {
  readonly #site: Site;

  constructor(site: Site) {
    this.#site = site;
  }

  init(self: ActorProcess): void {
    this.#site.port.socket?.enlist(self);
  }

  handle(): void {
    this.#site.admitArrivals();
  }
}
