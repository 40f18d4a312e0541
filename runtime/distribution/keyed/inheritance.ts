import type { Process } from '../../process/process.js';
import type { HandedState } from './shard.js';

/** How long a shard is kept for the node that has its states, in milliseconds. */
export const RESERVATION = 5000;

/**
 * What one node knows of a shard's states while the shard is between holders. Other nodes let the node with the states
 * take the lease first. That node discards the states when they stop waiting, so it never starts an actor from a state
 * that another holder has since replaced.
 */
export class Inheritance {
  /** The states that are arriving, from the latest sender. */
  #arriving: { readonly from: Process; readonly round: number; readonly states: HandedState[] } | undefined = undefined;
  #states: HandedState[] | undefined = undefined;
  #heir: string | undefined = undefined;
  #expiresAt = 0;

  /** Whether this node has states that are waiting for the lease. */
  get hasStates(): boolean {
    return this.#states !== undefined && performance.now() < this.#expiresAt;
  }

  /** Whether another node has the states. */
  get isReserved(): boolean {
    return this.#heir !== undefined && performance.now() < this.#expiresAt;
  }

  receive(from: Process, round: number, state: HandedState): void {
    if (this.#arriving?.from !== from || this.#arriving.round !== round) this.#arriving = { from, round, states: [] };
    this.#arriving.states.push(state);
  }

  /** Ends a transfer. The states are kept only if `isAccepted`. */
  complete(from: Process, round: number, isAccepted: boolean): void {
    const arriving = this.#arriving;
    this.#arriving = undefined;
    if (!isAccepted) return;
    this.#states = arriving?.from === from && arriving.round === round ? arriving.states : [];
    this.#heir = undefined;
    this.#expiresAt = performance.now() + RESERVATION;
  }

  /** The last holder has given the states to another node, or to none. */
  reserve(heir: string | undefined): void {
    this.#states = undefined;
    this.#heir = heir;
    this.#expiresAt = performance.now() + RESERVATION;
  }

  /** Removes the states. Those that have expired are returned apart, to be reported. */
  take(): { readonly valid: HandedState[]; readonly expired: number } {
    const [states = [], isValid] = [this.#states, this.hasStates];
    this.#states = undefined;
    return isValid ? { valid: states, expired: 0 } : { valid: [], expired: states.length };
  }
}
