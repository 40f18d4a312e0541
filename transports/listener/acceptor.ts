import type { ActorProcess, Behaviour } from '../../runtime/internal.js';
import type { ListenerState } from './listener-state.js';

/** Passes accepted connections to a connection supervisor. It keeps none between turns, so killing it loses nothing. */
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
