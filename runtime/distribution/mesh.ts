import type { ActorProcess, Behaviour } from '../actor/actor-process.js';
import { builtins } from '../builtins.js';
import { NodeError } from '../errors.js';
import { eventChannel } from '../events.js';
import { log } from '../logger.js';
import { setDistributionHooks } from '../process/distribution-hooks.js';
import { describeError } from '../process/exit-reason.js';
import { unowned } from '../process/ownership.js';
import type { Process } from '../process/process.js';
import { ignore } from '../process/wait.js';
import type { Shutdown } from '../supervisor/child.js';
import type { Carrier, CarrierSink, OpenCarrier } from './carrier.js';
import { Channel, OVERHEAD } from './channel.js';
import { Departure } from './departure.js';
import { Directory } from './directory.js';
import type { DispatchHost } from './dispatch.js';
import { dispatch } from './dispatch.js';
import { Exports } from './exports.js';
import type { Exposures } from './exposure.js';
import {
  packetSchema,
  pidTermSchema,
  type ResendPacket,
  type Signal,
  type SignalsPacket,
  signalSchema,
  VERSION,
} from './packets.js';
import { type Encoded, Peer } from './peer.js';
import { RemotePid } from './remote-pid.js';
import { Runs } from './runs.js';
import { Encoder, type PidTerm, revive } from './terms.js';
import type { LossCause, NodeEvent, NodeRefusedEvent } from './types.js';

export interface MeshSettings {
  readonly name: string;
  readonly expose: Exposures;
  readonly heartbeat: number;
  readonly timeout: number;
  readonly shutdown: Shutdown;
}

const MAX_PEERS = 1024;
/** A beacon goes with each of the first this many heartbeats after a start or a loss, then once in this many. */
const BEACON_BEATS = 10;
/** A stopping node waits at most this long for its peers to confirm its last packets, in milliseconds. */
const MAX_DEPARTURE = 3000;
/** That wait also takes at most this fraction of the node's `shutdown`. The rest is for the carrier to close. */
const DEPARTURE_SHARE = 0.6;

const publishChange = eventChannel<NodeEvent>('node:change');
const publishRefusal = eventChannel<NodeRefusedEvent>('node:refused');

/** The node that is running, if one is. */
let runningMesh: Mesh | undefined;

/**
 * The behaviour of a node's process. It keeps a channel to each other node that the carrier reaches. Each node decides
 * for itself that a peer is lost, from a timeout or a gap that cannot be filled, so nodes need not agree. Packets are
 * dispatched as they arrive, outside any process.
 */
export class Mesh implements Behaviour, CarrierSink, DispatchHost, Disposable {
  readonly name: string;
  readonly address: string;
  readonly exposures: Exposures;
  readonly exports = new Exports();
  readonly directory = new Directory(this);
  readonly peers = new Map<string, Peer>();
  /** Undefined until the node has started. */
  carrier: Carrier | undefined = undefined;
  process!: ActorProcess;
  readonly #settings: MeshSettings;
  readonly #open: OpenCarrier;
  readonly #watchers: ReadonlySet<Process>;
  readonly #runs = new Runs(this);
  #departure: Departure | undefined = undefined;
  #lastEpoch = 0;
  #beats = 0;
  #refusals = 0;
  #isClosed = false;

  constructor(settings: MeshSettings, open: OpenCarrier, watchers: ReadonlySet<Process>) {
    this.name = settings.name;
    this.address = `${settings.name}@${builtins.crypto.randomBytes(8).toString('hex')}`;
    this.exposures = settings.expose;
    this.#settings = settings;
    this.#open = open;
    this.#watchers = watchers;
  }

  async init(self: ActorProcess): Promise<void> {
    if (runningMesh !== undefined)
      throw new NodeError('ALREADY_STARTED', `This program is the node ${runningMesh.name} already`);
    runningMesh = this;
    this.process = self;
    self.own(this);
    const carrier = await unowned(() => this.#open(this.address, this));
    if (!self.alive) return carrier.close();
    this.carrier = carrier;
    setDistributionHooks(this.directory);
    // This timer keeps the program alive, as an open socket would.
    const timer = unowned(() => setInterval(() => this.#beat(), this.#settings.heartbeat));
    self.own(() => clearInterval(timer));
    this.#beat();
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  handle(): void {}

  terminate(): Promise<void> | undefined {
    return this.#close();
  }

  describe(): Record<string, unknown> {
    return { node: this.name, peers: Array.from(this.peers.values(), ({ name }) => name) };
  }

  [Symbol.dispose](): void {
    this.#close()?.catch(ignore);
  }

  encode(signal: Signal): Encoded {
    const encoder = new Encoder(this.#termOf, (this.carrier as Carrier).maxPacket - OVERHEAD);
    const text = encoder.encode(signal);
    // A pid that is announced as a name's holder or a group's member stays limited to that name's or group's rules.
    const announced = 'pid' in signal ? signal.pid : undefined;
    for (const pid of encoder.pids) {
      if (pid !== announced && pid.node === undefined && pid.alive) this.exports.add(pid).wasSentInMessage = true;
    }
    return { text, pids: encoder.pids };
  }

  receive(text: string): void {
    if (this.carrier === undefined || (this.#isClosed && this.#departure === undefined)) return;
    const packet = this.#parse(text);
    if (packet === undefined || packet.from === this.address) return;
    const peer = this.peers.get(packet.from);
    if (this.#departure !== undefined) this.#departure.receive(packet);
    else if (packet.type === 'orders') this.#onSignals(packet, text.length);
    else if (packet.type === 'beacon') this.#peerAt(packet.from);
    else if (packet.type === 'resend') this.#onResend(peer, packet);
    else if (packet.epoch === peer?.channel.epoch) this.lose(peer, 'reset');
  }

  disconnected(): void {
    for (const peer of this.peers.values()) peer.wasInterrupted = peer.channel.canResend;
  }

  reconnected(): void {
    this.#departure?.beat();
    if (this.#isClosed) return;
    for (const peer of this.peers.values()) peer.channel.resume();
    this.#send({ type: 'beacon' });
    this.#beats = 0;
  }

  gone(address?: string): void {
    for (const peer of this.peers.values())
      if (address === undefined || address === peer.address) this.lose(peer, 'gone');
  }

  fail(error: unknown): void {
    if (!this.#isClosed) this.process.crash(error);
  }

  onHello(peer: Peer): void {
    if (peer.isUp) return;
    this.#runs.onUp(peer);
    const isNews = !this.#runs.isUp(peer.name);
    peer.isUp = true;
    if (isNews) this.#announce({ type: 'nodeup', node: peer.name });
  }

  lose(peer: Peer, cause: LossCause): void {
    if (peer.isLost) return;
    this.peers.delete(peer.address);
    this.exports.forget(peer);
    this.#beats = 0;
    peer.close();
    if (!this.#isClosed) peer.channel.discard();
    if (!peer.isUp) return;
    if (cause !== 'left') log('warn', { node: peer.name, cause }, `The node ${peer.name} is lost (${cause})`);
    if (!this.#runs.isUp(peer.name)) this.#announce({ type: 'nodedown', node: peer.name, cause });
  }

  refuse(peer: Pick<Peer, 'name'> | undefined, target: string, fault: string): void {
    const event = { node: peer?.name, target, fault };
    // Log only the 1st, 10th, 100th… refusal, so that a flood of messages does not flood the log.
    if (Number.isInteger(Math.log10(++this.#refusals)))
      log('warn', { ...event, count: this.#refusals }, 'A message from another node was refused');
    publishRefusal(event);
  }

  readonly #termOf = (pid: Process): PidTerm => {
    const label = pid.label.slice(0, 100);
    return pid instanceof RemotePid
      ? [pid.address, pid.remoteId, label, !pid.alive]
      : [this.address, pid.id, label, !pid.alive];
  };

  #pidOf(term: unknown, sender: Peer): Process {
    const [address, id, label, hasEnded] = pidTermSchema.parse(term);
    const known = address === this.address ? this.exports.get(id)?.process : this.peers.get(address)?.pids.get(id);
    const owner = known !== undefined || hasEnded || address === this.address ? undefined : this.#peerAt(address);
    return known ?? owner?.pidFor(id, label, owner === sender) ?? new RemotePid(address, id, label, undefined);
  }

  #parse(text: string) {
    try {
      const json = JSON.parse(text);
      if (json.v === VERSION) return packetSchema.parse(json);
      this.refuse(undefined, 'this node', `It speaks version ${VERSION}, and was sent ${Number(json.v)}`);
    } catch {
      this.refuse(undefined, 'this node', 'A packet is malformed');
    }
    return undefined;
  }

  #peerAt(address: string): Peer | undefined {
    let peer = this.peers.get(address);
    if (peer !== undefined || this.peers.size >= MAX_PEERS) return peer;
    peer = new Peer(this, address, new Channel(this.carrier as Carrier, this.address, address, ++this.#lastEpoch));
    this.peers.set(address, peer);
    this.directory.introduce(peer);
    return peer;
  }

  #onSignals(packet: SignalsPacket, length: number): void {
    const isFirst = packet.seq === 0 && packet.toEpoch === 0;
    const peer = isFirst ? this.#peerAt(packet.from) : this.peers.get(packet.from);
    const verdict = peer?.channel.accept(packet, length) ?? 'stale';
    if (verdict === 'next') {
      this.#dispatchAll(peer as Peer, packet.orders);
    } else if (verdict === 'reopened') {
      this.lose(peer as Peer, 'reset');
      this.#onSignals(packet, length);
    } else if (verdict !== 'skip') {
      if (verdict !== 'stale') this.lose(peer as Peer, verdict);
      this.#reset(packet.from, packet.epoch);
    }
  }

  #onResend(peer: Peer | undefined, packet: ResendPacket): void {
    const cause = peer?.channel.resend(packet);
    if (cause !== undefined) this.lose(peer as Peer, cause);
    if (peer === undefined || peer.isLost) this.#reset(packet.from, packet.epoch);
  }

  #dispatchAll(peer: Peer, signals: unknown[]): void {
    const pidOf = (term: unknown) => this.#pidOf(term, peer);
    peer.silentBeats = 0;
    peer.wasInterrupted = false;
    if (!peer.isUp) this.#runs.onIntroduction(peer);
    try {
      for (const signal of signals) if (!peer.isLost) dispatch(this, peer, signalSchema.parse(revive(signal, pidOf)));
    } catch (error) {
      // Skipping the signal would leave a gap in the sequence, so the peer is dropped.
      this.refuse(peer, 'this node', describeError(error).slice(0, 500));
      this.lose(peer, 'malformed');
    }
  }

  /**
   * Silence is counted in this node's own heartbeats, so that a node that was itself stalled does not drop its peers.
   * Only a packet that arrives in order ends a silence, so a gap that is never filled also loses the peer.
   */
  #beat(): void {
    const { heartbeat, timeout } = this.#settings;
    for (const peer of this.peers.values()) {
      // A healthy peer's last packet came up to one heartbeat before an interruption, which gets the whole timeout.
      const limit = peer.wasInterrupted ? timeout + heartbeat : timeout;
      if (peer.silentBeats++ * heartbeat >= limit) this.lose(peer, peer.channel.hasGap ? 'gap' : 'timeout');
      else peer.channel.beat();
    }
    if (this.#beats < BEACON_BEATS || this.#beats % BEACON_BEATS === 0) this.#send({ type: 'beacon' });
    this.#beats++;
  }

  #send(fields: object, address?: string): void {
    this.carrier?.send(JSON.stringify({ v: VERSION, from: this.address, ...fields }), address);
  }

  readonly #reset = (address: string, epoch: number): void => this.#send({ type: 'reset', epoch }, address);

  #announce(event: NodeEvent): void {
    for (const watcher of this.#watchers) watcher.deliver(event);
    publishChange(event);
  }

  #close(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    runningMesh = undefined;
    setDistributionHooks(undefined);
    const unconfirmed = new Map<string, Channel>();
    for (const peer of this.peers.values()) {
      peer.post({ op: 'bye' });
      peer.channel.flush();
      if (peer.channel.canResend && !peer.isLost) unconfirmed.set(peer.address, peer.channel);
      else peer.channel.discard();
      this.lose(peer, 'left');
    }
    this.exports[Symbol.dispose]();
    if (unconfirmed.size > 0) this.#departure = new Departure(unconfirmed, this.#departureTimeout, this.#reset);
    return this.carrier?.close(this.#departure?.done);
  }

  get #departureTimeout(): number {
    const { timeout, shutdown } = this.#settings;
    return Math.min(MAX_DEPARTURE, timeout, typeof shutdown === 'number' ? shutdown * DEPARTURE_SHARE : Infinity);
  }
}
