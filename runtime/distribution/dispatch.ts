import { ActorProcess } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { callTracer } from '../actor/call-tracer.js';
import { ExitError, NodeError, ProcessError } from '../errors.js';
import { encodeKey, type Key } from '../groups/key.js';
import { existingGroup, groupState, NO_ENTRY } from '../groups/membership.js';
import { withMetadata } from '../log-metadata.js';
import { NOPROC } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import { ignore } from '../process/wait.js';
import type { Directory, DirectoryHost } from './directory.js';
import type { Export } from './exports.js';
import { check, checkArguments } from './exposure.js';
import { parseMeta } from './metadata.js';
import type { Signal } from './packets.js';
import type { Peer } from './peer.js';
import type { RemotePid } from './remote-pid.js';

/** The parts of this program's node that a peer's signals act on. */
export interface DispatchHost extends DirectoryHost {
  readonly directory: Directory;
  onHello(peer: Peer): void;
  refuse(peer: Peer, target: string, fault: string): void;
}

/** A call from another node. Its reply is posted synchronously, to keep its order with the actor's other messages. */
class RemoteCall extends Call {
  readonly #peer: Peer;
  readonly #id: number;

  constructor(target: Process, { name, args, timeout, call, trace }: Extract<Signal, { op: 'call' }>, peer: Peer) {
    super(target, name, args, timeout);
    this.#peer = peer;
    this.#id = call;
    this.trace = trace && callTracer?.decode(trace);
  }

  override resolve(value: unknown): void {
    if (this.hasLostTarget() || !this.isOpen) return;
    try {
      this.#peer.post({ op: 'reply', call: this.#id, value });
      this.settle(undefined);
    } catch (error) {
      this.reject(error);
    }
  }

  override reject(error: unknown): void {
    if (this.isOpen) fail(this.#peer, this.#id, error);
    // The caller's promise is on the other node, and nobody here awaits this one.
    this.reply.catch(ignore);
    super.reject(error);
  }
}

function fail(peer: Peer, call: number, error: unknown): void {
  try {
    if (error instanceof ExitError) peer.postReason({ op: 'exited', call, reason: error.reason });
    else peer.post({ op: 'reject', call, error });
  } catch (encodingError) {
    peer.post({ op: 'reject', call, error: encodingError });
  }
}

/** Handles one signal from a peer. Throws if the signal is one that a correct node would never send. */
export function dispatch(mesh: DispatchHost, peer: Peer, signal: Signal): void {
  const named = 'pid' in signal ? signal.pid : 'from' in signal ? signal.from : undefined;
  if (named !== undefined && (named as RemotePid).address !== peer.address)
    throw new TypeError('It spoke for another node');
  if ('to' in signal) dispatchOnProcess(mesh, peer, signal);
  else if ('group' in signal) dispatchInGroup(mesh, peer, signal);
  else if (signal.op === 'reply') peer.calls.get(signal.call)?.resolve(signal.value);
  else if (signal.op === 'reject') peer.calls.get(signal.call)?.reject(signal.error);
  else if (signal.op === 'exited') peer.calls.get(signal.call)?.down(signal.reason);
  else if (signal.op === 'down') peer.onDown(signal.id, signal.reason);
  else if (signal.op === 'named') mesh.directory.onRemoteName(peer, signal.key, signal.pid);
  else if (signal.op === 'hello') mesh.onHello(peer);
  else mesh.lose(peer, 'left');
}

function dispatchInGroup(mesh: DispatchHost, peer: Peer, signal: Extract<Signal, { group: string }>): void {
  const accepts = mesh.exposures.ofGroup(signal.group);
  if (accepts === undefined) return;
  if (signal.op === 'join') {
    if (encodeKey(signal.key) !== signal.group) throw new TypeError("A group's key and id differ");
    const checked = parseMeta(accepts, signal.meta);
    if ('fault' in checked) mesh.refuse(peer, `the metadata of the group ${signal.group}`, checked.fault);
    // The process is a member whatever its metadata, so that the nodes agree on who gets a broadcast.
    const meta = 'data' in checked ? checked.data : NO_ENTRY;
    if (signal.pid.alive) groupState(signal.group, signal.key as Key).set(signal.pid, meta);
  } else if (signal.op === 'leave') {
    const pid = peer.pids.get(signal.id);
    if (pid !== undefined) existingGroup(signal.group)?.remove(pid);
  } else {
    const checked = check([accepts], signal.message);
    if ('fault' in checked) mesh.refuse(peer, `the group ${signal.group}`, checked.fault);
    else existingGroup(signal.group)?.sendHere(checked.data, mesh.exports.get(signal.except)?.process);
  }
}

function dispatchOnProcess(mesh: DispatchHost, peer: Peer, signal: Extract<Signal, { to: number }>): void {
  const target = mesh.exports.get(signal.to);
  if (!target?.process.alive) {
    if (signal.op === 'watch') peer.postReason({ op: 'down', id: signal.to, reason: NOPROC });
    if (signal.op === 'call') peer.postReason({ op: 'exited', call: signal.call, reason: NOPROC });
  } else if (signal.op === 'send') {
    const checked = check(target.rules, signal.message);
    if ('fault' in checked) mesh.refuse(peer, String(target.process), checked.fault);
    else target.process.send(checked.data);
  } else if ('args' in signal) {
    withMetadata(signal.metadata, () => dispatchRequest(target, mesh, peer, signal));
  } else {
    dispatchLinkSignal(target, peer, signal);
  }
}

function dispatchLinkSignal({ process, peers }: Export, peer: Peer, signal: Signal): void {
  if (signal.op === 'watch') peers.add(peer);
  else if (signal.op === 'link') signal.from.link(process);
  else if (signal.op === 'unlink') signal.from.unlink(process);
  else if (signal.op === 'exit') process.receiveExit(signal.from, signal.reason);
  else if (signal.op === 'kill') process.kill();
  else if (signal.op === 'stop' && process instanceof ActorProcess) process.stop(signal.reason);
}

function dispatchRequest(
  { process, rules }: Export,
  mesh: DispatchHost,
  peer: Peer,
  signal: Extract<Signal, { args: unknown }>,
): void {
  const { name } = signal;
  const checked = checkArguments(rules, signal.args, name);
  let refusal: Error | undefined;
  if ('fault' in checked) {
    refusal = new NodeError('REFUSED', `${process} on ${mesh.name} refused "${name}": ${checked.fault}`);
  } else if (process instanceof ActorProcess) {
    const { args } = checked;
    refusal = process.refusalOf(name);
    if (refusal === undefined && signal.op === 'cast') process.cast(name, ...args);
    else if (refusal === undefined && signal.op === 'call')
      process.submit(new RemoteCall(process, { ...signal, args }, peer));
  } else {
    refusal = new ProcessError('UNKNOWN_CALL', `${process} on ${mesh.name} is not an actor`);
  }
  if (refusal === undefined) return;
  if (signal.op === 'call') fail(peer, signal.call, refusal);
  if (!(refusal instanceof ExitError)) mesh.refuse(peer, String(process), refusal.message);
}
