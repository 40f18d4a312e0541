import type { SecureContext } from 'node:tls';
import { builtins, ticketSecret } from '../../runtime/internal.js';

/** OpenSSL takes a key name, an HMAC key and an AES key, of 16 bytes each. */
const KEY_BYTES = 48;

/**
 * Gives a context the same ticket keys as its counterparts in the other workers of a cluster. Two contexts get the same
 * keys only if they have the same scope, so a session never resumes under another certificate or other rules. Outside
 * a cluster, each context keeps the random keys that OpenSSL gave it.
 */
export class TicketKeys {
  readonly #secret = ticketSecret();
  readonly #contexts = new WeakMap<SecureContext, { readonly digest: Buffer; secret?: string }>();

  add(context: SecureContext, scope: unknown): void {
    if (this.#secret === undefined) return;
    this.#contexts.set(context, {
      digest: builtins.crypto.createHash('sha256').update(JSON.stringify(scope)).digest(),
    });
  }

  /** Brings the keys of `context` up to date with the cluster's secret. */
  refresh(context: SecureContext): void {
    const secret = this.#secret?.value;
    const entry = this.#contexts.get(context);
    if (secret === undefined || entry === undefined || entry.secret === secret) return;
    entry.secret = secret;
    context.context.setTicketKeys(Buffer.from(builtins.crypto.hkdfSync('sha256', secret, '', entry.digest, KEY_BYTES)));
  }

  /** Makes every ticket that any worker has issued useless. */
  rotate(): void {
    this.#secret?.rotate();
  }
}
