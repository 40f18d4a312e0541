// The secret from which the workers of a cluster derive their TLS ticket keys. It travels only over the IPC channels.

import type { ChildProcess } from 'node:child_process';
import { builtins } from '../../builtins.js';
import { unowned } from '../../process/ownership.js';
import { isMessage, post } from './messages.js';
import { hasPrimaryServices } from './role.js';

/** How long one secret is used, in milliseconds. */
const LIFETIME = 24 * 60 * 60 * 1000;

const newSecret = () => builtins.crypto.randomBytes(32).toString('hex');

/** The primary's side. It keeps the secret, so the secret outlives every worker. */
export class TicketSecretService {
  readonly #subscribers = new Set<ChildProcess>();
  #secret: string | undefined = undefined;
  #expiry: NodeJS.Timeout | undefined = undefined;

  attach(worker: ChildProcess): void {
    worker.on('disconnect', () => this.#subscribers.delete(worker));
    worker.on('message', (message) => {
      if (!isMessage(message) || message.remuda !== 'ticket-secret') return;
      this.#subscribers.add(worker);
      if (message.secret !== undefined || this.#secret === undefined) this.#replace(message.secret ?? newSecret());
      else post(worker, { remuda: 'ticket-secret', secret: this.#secret });
    });
  }

  #replace(secret: string): void {
    this.#secret = secret;
    clearTimeout(this.#expiry);
    this.#expiry = setTimeout(() => this.#replace(newSecret()), LIFETIME).unref();
    for (const worker of this.#subscribers) post(worker, { remuda: 'ticket-secret', secret });
  }
}

/** A worker's side. */
export interface TicketSecret {
  /** Undefined until the primary has answered, which it does before the worker's next port opens. */
  readonly value: string | undefined;
  /** Replaces the secret, here at once and soon after in every other worker. */
  rotate(): void;
}

let subscription: TicketSecret | undefined;

/** The secret of this worker's cluster. Undefined outside a cluster. */
export function ticketSecret(): TicketSecret | undefined {
  if (hasPrimaryServices) subscription ??= unowned(subscribe);
  return subscription;
}

function subscribe(): TicketSecret {
  const secret = {
    value: undefined as string | undefined,
    rotate() {
      secret.value = newSecret();
      post(process, { remuda: 'ticket-secret', secret: secret.value });
    },
  };
  process.on('message', (message) => {
    if (isMessage(message) && message.remuda === 'ticket-secret') secret.value = message.secret;
  });
  post(process, { remuda: 'ticket-secret' });
  return secret;
}
