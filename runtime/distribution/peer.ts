import type { Call } from '../actor/call.js';
import { describeReason, type ExitReason, NOCONNECTION } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import type { Channel } from './channel.js';
import type { Exports } from './exports.js';
import { nameOf, type Signal } from './packets.js';
import type { RemoteNode } from './remote-pid.js';
import { RemotePid } from './remote-pid.js';
import type { LossCause } from './types.js';

const MAX_PIDS = 1_000_000;

/** A signal as text, and the processes that it names. */
export interface Encoded {
  readonly text: string;
  readonly pids: readonly Process[];
}

/** What a peer needs of this program's own node. */
export interface PeerHost {
  readonly exports: Exports;
  encode(signal: Signal): Encoded;
  lose(peer: Peer, cause: LossCause): void;
}

/** Another node, for the life of one channel to it. Tracks its known processes and our pending calls to them. */
export class Peer implements RemoteNode {
  readonly address: string;
  readonly name: string;
  readonly channel: Channel;
  readonly pids = new Map<number, RemotePid>();
  /** The exposed names that are held on the peer. */
  readonly holders = new Map<string, Process>();
  readonly calls = new Map<number, Call>();
  /** Whether the peer has sent `hello`, which follows all the names and members that it exposes. */
  isUp = false;
  isLost = false;
  silentBeats = 0;
  /** Whether this node's own carrier has been interrupted during the peer's current silence. */
  wasInterrupted = false;
  readonly #mesh: PeerHost;
  #lastCall = 0;

  constructor(mesh: PeerHost, address: string, channel: Channel) {
    this.#mesh = mesh;
    this.address = address;
    this.name = nameOf(address);
    this.channel = channel;
  }

  post(signal: Signal): Promise<void> | undefined {
    return this.postEncoded(this.#mesh.encode(signal));
  }

  postReason(signal: Extract<Signal, { reason: ExitReason }>): void {
    try {
      this.post(signal);
    } catch {
      const { reason } = signal;
      const text = describeReason(reason).slice(0, 200);
      this.post({
        ...signal,
        reason: reason.kind === 'error' ? { kind: 'error', error: new Error(text) } : { kind: reason.kind },
      });
    }
  }

  postEncoded({ text, pids }: Encoded): Promise<void> | undefined {
    if (this.isLost) return undefined;
    for (const pid of pids) if (pid.node === undefined && pid.alive) this.#mesh.exports.add(pid).peers.add(this);
    this.channel.post(text);
    if (this.channel.isOverfull) this.#mesh.lose(this, 'overrun');
    return this.channel.room;
  }

  expectReply(call: Call): number {
    const id = ++this.#lastCall;
    const forget = () => this.calls.delete(id);
    this.calls.set(id, call);
    call.reply.then(forget, forget);
    return id;
  }

  /** Returns the `RemotePid` for a process of this peer. There is only one for each process. */
  pidFor(id: number, label: string, isFromOwner: boolean): RemotePid {
    let pid = this.pids.get(id);
    if (pid !== undefined) return pid;
    if (this.pids.size >= MAX_PIDS) throw new RangeError(`It has named over ${MAX_PIDS} live processes`);
    pid = new RemotePid(this.address, id, label, this);
    this.pids.set(id, pid);
    if (!isFromOwner) this.post({ op: 'watch', to: id });
    return pid;
  }

  onDown(id: number, reason: ExitReason): void {
    const pid = this.pids.get(id);
    this.pids.delete(id);
    pid?.end(reason);
  }

  /** Ends the peer's pids, so that each link, monitor and call to them gets exactly one `noconnection`. */
  close(): void {
    this.isLost = true;
    this.channel.close();
    this.holders.clear();
    for (const pid of this.pids.values()) pid.end(NOCONNECTION);
    this.pids.clear();
  }
}
