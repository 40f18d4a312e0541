import { existingGroup, groupStates } from '../groups/membership.js';
import { log } from '../logger.js';
import type { DistributionHooks } from '../process/distribution-hooks.js';
import { describeError } from '../process/exit-reason.js';
import { watch } from '../process/monitor.js';
import { heldNames } from '../process/names.js';
import type { Process } from '../process/process.js';
import type { Exposures } from './exposure.js';
import { assertMetaTravels } from './metadata.js';
import type { Signal } from './packets.js';
import type { Encoded, Peer, PeerHost } from './peer.js';
import type { RemotePid } from './remote-pid.js';

/** What the directory needs of its node. */
export interface DirectoryHost extends PeerHost {
  readonly name: string;
  readonly peers: ReadonlyMap<string, Peer>;
  readonly exposures: Exposures;
}

/**
 * Replicates the exposed names and groups on every node. Each node tells every other node about its own name holders
 * and group members only. So no consensus is needed, and a lost node's entries are removed with it.
 */
export class Directory implements DistributionHooks {
  /** Called whenever a name has gained a holder. */
  readonly waiters = new Set<() => void>();
  readonly #mesh: DirectoryHost;

  constructor(mesh: DirectoryHost) {
    this.#mesh = mesh;
  }

  get nodeName(): string {
    return this.#mesh.name;
  }

  peerNames(): string[] {
    // Two live nodes may have been given one name.
    return [...new Set([...this.#mesh.peers.values()].flatMap(({ isUp, name }) => (isUp ? name : [])))];
  }

  /** Tells a new peer all that this node exposes. */
  introduce(peer: Peer): void {
    for (const [key, process] of heldNames()) this.#tellName([peer], key, process);
    for (const { id, key, entries } of groupStates()) {
      for (const { pid, meta } of entries) if (pid.node === undefined) this.#tellMember([peer], id, key, pid, meta);
    }
    peer.post({ op: 'hello' });
  }

  holderOf(key: string, node?: string): Process | undefined {
    for (const peer of this.#mesh.peers.values()) {
      const holder = peer.holders.get(key);
      if (holder?.alive && (node === undefined || node === peer.name)) return holder;
    }
    return undefined;
  }

  onNamed(key: string, process: Process): void {
    this.#tellName(this.#mesh.peers.values(), key, process);
    for (const wake of this.waiters) wake();
  }

  onRemoteName(peer: Peer, key: string, pid: Process): void {
    if (this.#mesh.exposures.ofName(key) === undefined) return;
    peer.holders.set(key, pid);
    watch(pid, { down: () => peer.holders.get(key) === pid && peer.holders.delete(key) });
    for (const wake of this.waiters) wake();
  }

  checkMeta(id: string, key: unknown, process: Process, meta: unknown): void {
    if (this.#mesh.exposures.ofGroup(id) !== undefined) this.#encodeJoin(id, key, process, meta);
  }

  onMember(id: string, key: unknown, process: Process, meta: unknown): void {
    this.#tellMember(this.#mesh.peers.values(), id, key, process, meta);
  }

  /** No signal is sent for a member that has ended, because its `down` signal removes it from its groups. */
  onLeave(group: string, process: Process): void {
    if (this.#mesh.exposures.ofGroup(group) === undefined || !process.alive) return;
    for (const peer of this.#mesh.peers.values()) peer.post({ op: 'leave', group, id: process.id });
  }

  /** Sends one copy to each node that has members. That node delivers it to each of them. */
  broadcast(id: string, message: unknown, except: unknown): Promise<void>[] {
    const mesh = this.#mesh;
    if (mesh.exposures.ofGroup(id) === undefined) return [];
    const signalFor = (address?: string): Signal => {
      const isTheirs = address !== undefined && (except as RemotePid | undefined)?.address === address;
      return { op: 'broadcast', group: id, message, except: isTheirs ? (except as RemotePid).remoteId : 0 };
    };
    // Encode even when there is no peer, so that an unencodable message fails in development too.
    const common = mesh.encode(signalFor());
    return [...mesh.peers.values()].flatMap((peer) => {
      if (!existingGroup(id)?.hasMembersOn(peer.name)) return [];
      const isCommon = (except as RemotePid | undefined)?.address !== peer.address;
      return (isCommon ? peer.postEncoded(common) : peer.post(signalFor(peer.address))) ?? [];
    });
  }

  #tellName(peers: Iterable<Peer>, key: string, pid: Process): void {
    const accepts = this.#mesh.exposures.ofName(key);
    if (accepts === undefined || !pid.alive) return;
    this.#mesh.exports.add(pid).ofName = accepts;
    for (const peer of peers) peer.post({ op: 'named', key, pid });
  }

  #tellMember(peers: Iterable<Peer>, group: string, key: unknown, pid: Process, meta: unknown): void {
    const accepts = this.#mesh.exposures.ofGroup(group);
    if (accepts === undefined || !pid.alive) return;
    this.#mesh.exports.add(pid).ofGroups.add(accepts);
    let join: Encoded | undefined;
    for (const peer of peers) {
      join ??= this.#encodeJoinSafely(group, key, pid, meta);
      peer.postEncoded(join);
    }
  }

  #encodeJoin(group: string, key: unknown, pid: Process, meta: unknown): Encoded {
    assertMetaTravels(meta);
    return this.#mesh.encode({ op: 'join', group, key, pid, ...(meta === undefined ? {} : { meta }) } as Signal);
  }

  /** `checkMeta` has not seen metadata that was set before the node started, or was changed in place since. */
  #encodeJoinSafely(group: string, key: unknown, pid: Process, meta: unknown): Encoded {
    try {
      return this.#encodeJoin(group, key, pid, meta);
    } catch (error) {
      const join = this.#encodeJoin(group, key, pid, undefined);
      const message = `Other nodes see ${pid} in the group ${group} without its metadata: ${describeError(error)}`;
      log('warn', { process: String(pid), group, err: error }, message);
      return join;
    }
  }
}
