import type { StoreError } from '../../errors.js';
import { log } from '../../logger.js';

/** How long after logging a failure a store keeps quiet about further ones of that kind, in milliseconds. */
const LOG_INTERVAL = 60_000;
/** How long a failure is given as the reason for a call's timeout, in milliseconds. */
const RECENT = 15_000;

/** Remembers a store's latest failure. It logs an outage once a minute however many operations fail, and logs its end. */
export class Health {
  #latest: { readonly error: StoreError; readonly at: number } | undefined = undefined;
  readonly #loggedAt = new Map<string, number>();
  #isOutageLogged = false;

  get recentFailure(): StoreError | undefined {
    return this.#latest && performance.now() - this.#latest.at < RECENT ? this.#latest.error : undefined;
  }

  onFailure(store: string, err: StoreError): void {
    const at = performance.now();
    this.#latest = { error: err, at };
    if (at - (this.#loggedAt.get(err.code) ?? -Infinity) < LOG_INTERVAL) return;
    this.#loggedAt.set(err.code, at);
    this.#isOutageLogged = true;
    log('error', { store, err }, `The store ${store} has failed: ${err.message}`);
  }

  onCommit(store: string): void {
    if (this.#isOutageLogged) log('info', { store }, `The store ${store} commits again`);
    this.#isOutageLogged = false;
    this.#latest = undefined;
  }
}
