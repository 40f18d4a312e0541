import cluster from 'node:cluster';
import { z } from 'zod';
import { duration, parseOptions } from '../../options.js';
import type { Carrier, CarrierSink, Lease } from '../carrier.js';
import type { Exposure } from '../exposure.js';
import { NodeHandle, nodeShape } from '../handle.js';
import type { CheckedExposures, NodeOptions, RemudaNode } from '../types.js';
import { nextToken } from './lease-token.js';
import { isMessage, post } from './messages.js';
import { isWorker } from './role.js';

const MAX_PACKET = 8 * 1024 * 1024;

let lastTicket = 0;

/** Carries packets by way of the primary. A lease needs no renewal, since the primary sees its holder end. */
class WorkerCarrier implements Carrier {
  readonly maxPacket = MAX_PACKET;
  readonly #address: string;
  readonly #sink: CarrierSink;
  readonly #claims = new Map<number, (token: number | undefined) => void>();

  constructor(address: string, sink: CarrierSink) {
    this.#address = address;
    this.#sink = sink;
    process.on('message', this.#onMessage).on('disconnect', this.#onDisconnect);
    post(process, { remuda: 'open', address });
  }

  send(packet: string, address?: string): void {
    post(process, { remuda: 'packet', packet, address });
  }

  async claim(key: string): Promise<Lease | undefined> {
    const ticket = ++lastTicket;
    const release = () => post(process, { remuda: 'release', key, ticket });
    post(process, { remuda: 'claim', key, ticket });
    const token = process.connected
      ? await new Promise<number | undefined>((settle) => this.#claims.set(ticket, settle))
      : undefined;
    if (token !== undefined) return { token, release };
    // The primary may yet grant a claim that we have stopped waiting for.
    release();
    return undefined;
  }

  async close(): Promise<void> {
    process.off('message', this.#onMessage).off('disconnect', this.#onDisconnect);
    post(process, { remuda: 'close', address: this.#address });
    this.#refuseClaims();
  }

  readonly #onMessage = (message: unknown): void => {
    if (!isMessage(message)) return;
    if (message.remuda === 'packet') this.#sink.receive(message.packet);
    if (message.remuda === 'gone') this.#sink.gone(message.address);
    if (message.remuda !== 'claimed') return;
    // A primary of version 0.1.0 sends no token.
    this.#claims.get(message.ticket)?.(message.isWon ? (message.token ?? nextToken()) : undefined);
    this.#claims.delete(message.ticket);
  };

  readonly #onDisconnect = (): void => {
    this.#sink.gone();
    this.#refuseClaims();
  };

  #refuseClaims(): void {
    for (const settle of this.#claims.values()) settle(undefined);
    this.#claims.clear();
  }
}

/** The carrier outside a cluster, where there is no other node to reach and every claim succeeds. */
const ALONE: Carrier = {
  maxPacket: MAX_PACKET,
  send() {},
  claim: async () => ({ token: nextToken(), release() {} }),
  close: async () => {},
};

const schema = z.lazy(() => z.strictObject({ ...nodeShape, timeout: duration.default(60_000) }));

/**
 * Defines the node that connects a worker to the other workers of its cluster. Outside a cluster the node runs alone,
 * so the same application works in both cases.
 * @example
 * const node = clusterNode({ expose: [audience, room] });
 * await startApplication({ children: [node, node.singleton(roomActor.child({ name: room })), web] });
 */
export function clusterNode<const List extends readonly Exposure[]>(
  options: NodeOptions & CheckedExposures<List> = {},
): RemudaNode {
  const name = isWorker ? `worker-${cluster.worker?.id}` : 'main';
  const open = async (address: string, sink: CarrierSink) => (isWorker ? new WorkerCarrier(address, sink) : ALONE);
  return new NodeHandle({ ...parseOptions('clusterNode', schema, options), name }, open);
}
