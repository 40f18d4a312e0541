import type { NatsConnection } from '@nats-io/transport-node';
import { ignore } from '../../process/wait.js';

/** Two fields that the NATS client has but does not publish. Without them a failover is slower, and nothing else. */
interface Internals {
  readonly options?: { timeout?: number };
  readonly protocol?: { readonly transport?: { close?(): Promise<void> } };
}

/**
 * Closes the client's socket at once. The client itself first waits for its writes to finish, and they never do once a
 * silent server's buffers are full.
 */
export function destroySocket(nats: NatsConnection): void {
  (nats as Internals).protocol?.transport?.close?.().catch(ignore);
}

/** Sets how long each later attempt to reach a server may take. */
export function setConnectTimeout(nats: NatsConnection, ms: number): void {
  const { options } = nats as Internals;
  if (options !== undefined) options.timeout = ms;
}
