import type { NatsConnection, Subscription } from '@nats-io/transport-node';
import { z } from 'zod';
import { NodeError } from '../../errors.js';
import { parseOptions } from '../../options.js';
import { within } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { Carrier, CarrierSink } from '../carrier.js';
import type { Exposure } from '../exposure.js';
import { NodeHandle, nodeShape } from '../handle.js';
import { NODE_NAME, nameOf } from '../packets.js';
import type { CheckedExposures, NodeOptions, RemudaNode } from '../types.js';
import { openConnection, subscriptionError } from './connection.js';
import { Leases } from './leases.js';
import { claimName } from './name-claim.js';

/** The options of `natsNode`. */
export interface NatsNodeOptions extends NodeOptions {
  /** Letters, digits, `_` and `-`. The start fails with `NAME_TAKEN` if a live node has the same name. */
  name: string;
  /**
   * Passed to the NATS client: `servers`, credentials, `tls`. Unless this says otherwise, the client reconnects for
   * ever, at a pace that follows the node's `timeout`.
   */
  connection?: { servers?: string | string[]; [option: string]: unknown };
  /** The prefix of every subject and of the bucket's name. Only nodes with the same one connect. Default: `remuda`. */
  namespace?: string;
  /** How long a singleton's lease outlives its last renewal, if this node makes the bucket. Default: 10,000. */
  lease?: number;
  /** How many servers keep the bucket, if this node makes it. Default: 1. */
  replicas?: number;
}

const word = z.string().regex(NODE_NAME, 'expected up to 64 letters, digits, _ and -');

const schema = z.strictObject({
  ...nodeShape,
  name: word,
  connection: z.looseObject({}).default({}),
  namespace: word.default('remuda'),
  lease: z.int().min(1000).default(10_000),
  replicas: z.int().min(1).max(5).default(1),
});

/** How long a closing node waits for its last packets to reach the server, in milliseconds. */
const FLUSH_TIMEOUT = 1000;

async function openCarrier(settings: z.output<typeof schema>, address: string, sink: CarrierSink): Promise<Carrier> {
  const { namespace } = settings;
  const subjectOf = (to?: string) => (to === undefined ? `${namespace}.all` : `${namespace}.node.${to}`);
  const nats = await openConnection(settings, sink);
  const maxPacket = nats.info?.max_payload ?? 0;
  const nameClaim = await subscribe(nats, subjectOf, address, sink).catch(async (error) => {
    await nats.close();
    throw error;
  });
  nats
    .closed()
    .then((cause) =>
      sink.fail(new NodeError('CONNECT_FAILED', 'The connection to NATS has closed for good', { cause })),
    );
  const leases = new Leases(nats, settings, address);
  return {
    maxPacket,
    isLossy: true,
    send: (packet, to) => publish(nats, subjectOf(to), packet),
    claim: (key, onLost) => leases.claim(key, onLost),
    async close(departure) {
      nameClaim.unsubscribe();
      await departure;
      await within(
        FLUSH_TIMEOUT,
        leases
          .close()
          .then(() => nats.flush())
          .catch(ignore),
      );
      await nats.close();
    },
  };
}

/** Subscribes to the node's subjects, and resolves with its claim on its name. Rejects if any of them is refused. */
async function subscribe(
  nats: NatsConnection,
  subjectOf: (to?: string) => string,
  address: string,
  sink: CarrierSink,
): Promise<Subscription> {
  const name = nameOf(address);
  const refusals: NodeError[] = [];
  let onRefusal = (error: NodeError): unknown => refusals.push(error);
  for (const subject of [subjectOf(), subjectOf(address)]) {
    nats.subscribe(subject, {
      callback: (error, message) =>
        void (error ? onRefusal(subscriptionError(name, error)) : sink.receive(message.string())),
    });
  }
  // The server answers in order, so any refusal has arrived by the end of the claim.
  const nameClaim = await claimName(nats, subjectOf(name), address, sink);
  if (refusals.length > 0) throw refusals[0];
  onRefusal = (error) => sink.fail(error);
  return nameClaim;
}

/**
 * The NATS client throws while it is closing, or if a new server has a smaller `max_payload`. The packet is then
 * dropped, and the peer finds the gap.
 */
function publish(nats: NatsConnection, subject: string, packet: string): void {
  try {
    nats.publish(subject, Buffer.from(packet));
  } catch {}
}

/**
 * Defines the node that joins this program to others through NATS.
 * @example
 * const node = natsNode({ name: 'web-1', connection: { servers: 'nats.example:4222' }, expose: [audience] });
 * await startApplication({ children: [node, web] });
 */
export function natsNode<const List extends readonly Exposure[]>(
  options: NatsNodeOptions & CheckedExposures<List>,
): RemudaNode {
  const settings = parseOptions('natsNode', schema, options);
  return new NodeHandle(settings, (address, sink) => openCarrier(settings, address, sink));
}
