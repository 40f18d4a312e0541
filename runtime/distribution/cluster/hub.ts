import type { ChildProcess } from 'node:child_process';
import { nextToken } from './lease-token.js';
import { isMessage, type Message, post } from './messages.js';

/** The primary's side of messaging between workers. It forwards packets unread, and grants each lease to one worker. */
export class Hub {
  readonly #nodes = new Map<string, ChildProcess>();
  readonly #leases = new Map<string, { readonly holder: ChildProcess; readonly ticket: number }>();

  attach(worker: ChildProcess): void {
    worker.on('message', (message) => isMessage(message) && this.#onMessage(worker, message));
    // `disconnect` always comes after the worker's last message, whereas `exit` may not.
    worker.on('disconnect', () => this.#forget(worker));
  }

  #onMessage(worker: ChildProcess, message: Message): void {
    switch (message.remuda) {
      case 'packet': {
        const { address } = message;
        const others = address === undefined ? this.#nodes.values() : [this.#nodes.get(address)];
        for (const other of others) if (other !== undefined && other !== worker) post(other, message);
        break;
      }
      case 'open':
        this.#nodes.set(message.address, worker);
        break;
      case 'close':
        this.#nodes.delete(message.address);
        break;
      case 'claim': {
        const { key, ticket } = message;
        const isWon = !this.#leases.has(key);
        if (isWon) this.#leases.set(key, { holder: worker, ticket });
        post(worker, { remuda: 'claimed', ticket, isWon, token: nextToken() });
        break;
      }
      case 'release': {
        const lease = this.#leases.get(message.key);
        if (lease?.holder === worker && lease.ticket === message.ticket) this.#leases.delete(message.key);
      }
    }
  }

  #forget(worker: ChildProcess): void {
    for (const [key, { holder }] of this.#leases) if (holder === worker) this.#leases.delete(key);
    for (const [address, owner] of this.#nodes) {
      if (owner !== worker) continue;
      this.#nodes.delete(address);
      for (const other of this.#nodes.values()) post(other, { remuda: 'gone', address });
    }
  }
}
