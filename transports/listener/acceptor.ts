import type { ActorProcess, Behaviour } from '../../runtime/internal.js';
import type { ListenerState } from './listener-state.js';

/** Takes what arrives on the port to a connection supervisor. It holds nothing between turns, so a kill loses nothing. */
export class Acceptor implements Behaviour {
  readonly #state: ListenerState;

  constructor(state: ListenerState) {
    this.#state = state;
  }

  init(self: ActorProcess): void {
    this.#state.port.socket?.register(self);
  }

  handle(): void {
    this.#state.admitArrivals();
  }
}
