import { ActorProcess } from '../actor/actor-process.js';
import { Call } from '../actor/call.js';
import { ExitError, NodeError, ProcessError } from '../errors.js';
import { encodeKey, type Key } from '../groups/key.js';
import { existingGroup, groupState } from '../groups/membership.js';
import { NOPROC } from '../process/exit-reason.js';
import type { Process } from '../process/process.js';
import type { Order } from './envelope.js';
import type { Export } from './exports.js';
import { check } from './exposure.js';
import type { Mesh } from './mesh.js';
import type { Peer } from './peer.js';
import type { RemotePid } from './remote-pid.js';

/** A call from another node. Its answer is posted at once, so that it keeps its place among the actor's messages. */
class RemoteCall extends Call {
  readonly #peer: Peer;
  readonly #id: number;

  constructor(target: Process, { name, args, timeout, call }: Extract<Order, { op: 'call' }>, peer: Peer) {
    super(target, name, args, timeout);
    this.#peer = peer;
    this.#id = call;
  }

  override resolve(value: unknown): void {
    if (!this.isOpen) return;
    try {
      this.#peer.post({ op: 'reply', call: this.#id, value });
      super.resolve(undefined);
    } catch (error) {
      this.reject(error);
    }
  }

  override reject(error: unknown): void {
    if (this.isOpen) fail(this.#peer, this.#id, error);
    super.resolve(undefined);
  }
}

function fail(peer: Peer, call: number, error: unknown): void {
  try {
    if (error instanceof ExitError) peer.postReason({ op: 'exited', call, reason: error.reason });
    else peer.post({ op: 'reject', call, error });
  } catch (cannotTravel) {
    peer.post({ op: 'reject', call, error: cannotTravel });
  }
}

/** Carries out one order of a peer. Throws if no node would have sent it. */
export function obey(mesh: Mesh, peer: Peer, order: Order): void {
  const named = 'pid' in order ? order.pid : 'from' in order ? order.from : undefined;
  if (named !== undefined && (named as RemotePid).address !== peer.address)
    throw new TypeError('It spoke for another node');
  if ('to' in order) obeyOnProcess(mesh, peer, order);
  else if ('group' in order) obeyInGroup(mesh, peer, order);
  else if (order.op === 'reply') peer.calls.get(order.call)?.resolve(order.value);
  else if (order.op === 'reject') peer.calls.get(order.call)?.reject(order.error);
  else if (order.op === 'exited') peer.calls.get(order.call)?.down(order.reason);
  else if (order.op === 'down') peer.onDown(order.id, order.reason);
  else if (order.op === 'named') mesh.directory.onRemoteName(peer, order.key, order.pid);
  else if (order.op === 'hello') mesh.onHello(peer);
  else mesh.lose(peer, 'left');
}

function obeyInGroup(mesh: Mesh, peer: Peer, order: Extract<Order, { group: string }>): void {
  const accepts = mesh.exposures.ofGroup(order.group);
  if (accepts === undefined) return;
  if (order.op === 'join') {
    if (encodeKey(order.key) !== order.group) throw new TypeError("A group's key and id differ");
    if (order.pid.alive) groupState(order.group, order.key as Key).add(order.pid);
  } else if (order.op === 'leave') {
    const pid = peer.pids.get(order.id);
    if (pid !== undefined) existingGroup(order.group)?.remove(pid);
  } else {
    const checked = check([accepts], order.message);
    if ('fault' in checked) mesh.refuse(peer, `the group ${order.group}`, checked.fault);
    else existingGroup(order.group)?.sendHere(checked.data, mesh.exports.get(order.except)?.process);
  }
}

function obeyOnProcess(mesh: Mesh, peer: Peer, order: Extract<Order, { to: number }>): void {
  const target = mesh.exports.get(order.to);
  if (!target?.process.alive) {
    if (order.op === 'watch') peer.postReason({ op: 'down', id: order.to, reason: NOPROC });
    if (order.op === 'call') peer.postReason({ op: 'exited', call: order.call, reason: NOPROC });
  } else if (order.op === 'send') {
    const checked = check(target.rules, order.message);
    if ('fault' in checked) mesh.refuse(peer, String(target.process), checked.fault);
    else target.process.send(checked.data);
  } else if ('args' in order) {
    obeyRequest(target, mesh, peer, order);
  } else {
    obeySignal(target, peer, order);
  }
}

function obeySignal({ process, peers }: Export, peer: Peer, order: Order): void {
  if (order.op === 'watch') peers.add(peer);
  else if (order.op === 'link') order.from.link(process);
  else if (order.op === 'unlink') order.from.unlink(process);
  else if (order.op === 'exit') process.receiveExit(order.from, order.reason);
  else if (order.op === 'kill') process.kill();
  else if (order.op === 'stop' && process instanceof ActorProcess) process.stop(order.reason);
}

function obeyRequest(
  { process, rules }: Export,
  mesh: Mesh,
  peer: Peer,
  order: Extract<Order, { args: unknown }>,
): void {
  const { name } = order;
  const checked = check(rules, order.args, name);
  const args = 'data' in checked && Array.isArray(checked.data) ? checked.data : undefined;
  let refusal: Error | undefined;
  if (args === undefined) {
    const fault = 'fault' in checked ? checked.fault : 'its schema does not give a list of arguments';
    refusal = new NodeError('REFUSED', `${process} on ${mesh.name} refused "${name}": ${fault}`);
  } else if (process instanceof ActorProcess) {
    refusal = process.refusalOf(name);
    if (refusal === undefined && order.op === 'cast') process.cast(name, ...args);
    else if (refusal === undefined && order.op === 'call')
      process.send(new RemoteCall(process, { ...order, args }, peer));
  } else {
    refusal = new ProcessError('UNKNOWN_CALL', `${process} on ${mesh.name} is not an actor`);
  }
  if (refusal === undefined) return;
  if (order.op === 'call') fail(peer, order.call, refusal);
  if (!(refusal instanceof ExitError)) mesh.refuse(peer, String(process), refusal.message);
}
