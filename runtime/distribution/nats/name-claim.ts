import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { NodeError } from '../../errors.js';
import { within } from '../../process/timers.js';
import type { CarrierSink } from '../carrier.js';
import { nameOf } from '../packets.js';
import { subscriptionError } from './connection.js';

/**
 * How long a starting node waits for an answer from another subscriber to its name, in milliseconds. The server keeps
 * the subscription of a node that is frozen or has lost its machine, and that must not keep its successor from starting.
 */
const ANSWER_TIMEOUT = 500;
/** The status with which the server reports at once that a request's subject has no other subscriber. */
const NO_RESPONDERS = 503;

/**
 * Rejects with `NAME_TAKEN` if a live node has the name in `address`. Otherwise this node refuses the name to others,
 * until the returned subscription ends.
 *
 * Each node subscribes to its name's subject, and publishes its address there as a request. A node that has the name
 * refuses, by publishing that address again. Of two nodes that ask at once, the one with the lower address wins.
 */
export async function claimName(
  nats: NatsConnection,
  subject: string,
  address: string,
  node: Pick<CarrierSink, 'isClosed'>,
): Promise<Subscription> {
  let isAsking = true;
  let [settle, fail] = [() => {}, (_error: Error) => {}];
  const outcome = new Promise<void>((resolve, reject) => {
    [settle, fail] = [resolve, reject];
  });
  const name = nameOf(address);
  // A request that arrives in the same read as the server's report must already be refused.
  const win = () => {
    isAsking = false;
    settle();
  };
  const giveUp = () =>
    fail(new NodeError('NAME_TAKEN', `A live node is already named ${name}; stop it, or give each node its own name`));

  function onMessage(message: Msg): void {
    const asker = message.string();
    if (message.headers?.code === NO_RESPONDERS) win();
    else if (message.reply ? isAsking && asker < address : asker === address) giveUp();
    else if (message.reply && !node.isClosed) nats.publish(subject, asker);
  }

  const subscription = nats.subscribe(subject, {
    callback: (error, message) => (error ? fail(subscriptionError(name, error)) : onMessage(message)),
  });
  // A node that was killed while it connected must not compete with its own restart.
  if (node.isClosed) return subscription;
  nats.publish(subject, address, { reply: subject });
  await within(ANSWER_TIMEOUT, outcome);
  win();
  return subscription;
}
