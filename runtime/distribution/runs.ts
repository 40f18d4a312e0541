import { NodeError } from '../errors.js';
import { log } from '../logger.js';
import type { Peer, PeerHost } from './peer.js';

/** How many addresses are remembered. The one that came up longest ago is forgotten first. */
const MAX_RUNS = 4096;

interface RunsHost extends Pick<PeerHost, 'lose'> {
  readonly name: string;
  readonly peers: ReadonlyMap<string, Peer>;
}

/**
 * Tells a node that has restarted from two nodes that share a name. Each run of a node has its own address. A new run
 * replaces the earlier runs of its name. If an earlier run then comes back, both are alive.
 */
export class Runs {
  readonly #mesh: RunsHost;
  /** The addresses of the runs that have been up. */
  readonly #known = new Set<string>();

  constructor(mesh: RunsHost) {
    this.#mesh = mesh;
  }

  isUp(name: string): boolean {
    return this.#upAs(name).length > 0;
  }

  /** Called before a peer's first signals are handled, so that an earlier run is down before the new one is seen. */
  onIntroduction({ name, address }: Peer): void {
    if (!this.#known.has(address)) for (const earlier of this.#upAs(name)) this.#mesh.lose(earlier, 'gone');
  }

  /** Called just before a peer counts as up. */
  onUp({ name, address }: Peer): void {
    this.#known.delete(address);
    this.#known.add(address);
    if (this.#known.size > MAX_RUNS) this.#known.delete(this.#known.values().next().value as string);
    if (name !== this.#mesh.name && !this.isUp(name)) return;
    const err = new NodeError('NAME_TAKEN', `Two live nodes are named ${name}; stop one, and give each its own name`);
    log('error', { node: name, err }, err.message);
  }

  #upAs(name: string): Peer[] {
    return [...this.#mesh.peers.values()].filter((peer) => peer.isUp && peer.name === name);
  }
}
