import { setTimeout as sleep } from 'node:timers/promises';
import type { KV } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { LONGEST_DELAY, OneShotTimer } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { Lease } from '../carrier.js';

/**
 * A holder trusts its lease for this fraction of the TTL, counted from its request. The rest allows for clock drift.
 */
const TRUSTED = 0.8;
const RENEWALS = 4;
/** JetStream's codes for a key whose revision is not the one expected. */
const WRONG_REVISION = [10_071, 10_164];

interface Bucket {
  readonly kv: KV;
  /** How long a key outlives its last write, in milliseconds. */
  readonly ttl: number;
}

interface Settings {
  readonly namespace: string;
  readonly lease: number;
  readonly replicas: number;
}

function isTaken(error: unknown): boolean {
  return WRONG_REVISION.includes((error as { code: number }).code);
}

/** Leases, stored as keys of a JetStream bucket whose entries expire. Only the server decides who holds a lease. */
export class Leases {
  readonly #nats: NatsConnection;
  readonly #settings: Settings;
  readonly #holder: string;
  /** The renewal loop of each held lease, until the lease is released or lost. */
  readonly #renewals = new Map<AbortController, Promise<void>>();
  #bucket: Promise<Bucket> | undefined = undefined;

  constructor(nats: NatsConnection, settings: Settings, holder: string) {
    this.#nats = nats;
    this.#settings = settings;
    this.#holder = holder;
  }

  async claim(name: string, onLost: () => void): Promise<Lease | undefined> {
    const key = Buffer.from(name).toString('base64url');
    try {
      this.#bucket ??= this.#open();
      const bucket = await this.#bucket;
      const askedAt = performance.now();
      const revision = await bucket.kv.create(key, this.#holder);
      // A reply can arrive too late to be trusted, for example after a stall.
      if (performance.now() - askedAt > bucket.ttl / 2) return undefined;
      const released = new AbortController();
      const renewing = this.#renew(bucket, key, revision, askedAt, released, onLost);
      this.#renewals.set(
        released,
        renewing.finally(() => this.#renewals.delete(released)),
      );
      return { token: revision, release: () => released.abort() };
    } catch (error) {
      if (isTaken(error)) return undefined;
      // The server may have come back without the bucket.
      this.#bucket = undefined;
      throw error;
    }
  }

  /** Resolves when the released leases are free for other nodes. A lease that is still held is left to expire. */
  async close(): Promise<void> {
    await Promise.all([...this.#renewals].flatMap(([{ signal }, renewing]) => (signal.aborted ? renewing : [])));
  }

  async #open(): Promise<Bucket> {
    const { namespace, lease, replicas } = this.#settings;
    const { Kvm } = await import('@nats-io/kv');
    const kv = await new Kvm(this.#nats).create(`${namespace}-leases`, { ttl: lease, replicas, history: 1 });
    const { ttl } = await kv.status();
    if (ttl === 0) throw new Error(`The entries of the bucket ${namespace}-leases never expire; delete it`);
    return { kv, ttl };
  }

  async #renew(
    { kv, ttl }: Bucket,
    key: string,
    first: number,
    since: number,
    released: AbortController,
    onLost: () => void,
  ): Promise<void> {
    const { signal } = released;
    const lose = () => signal.aborted || onLost();
    const trustFrom = (askedAt: number) => new OneShotTimer(askedAt + ttl * TRUSTED - performance.now(), lose, false);
    let revision = first;
    let expiry = trustFrom(since);
    while (await sleep(Math.min(ttl / RENEWALS, LONGEST_DELAY), true, { signal, ref: false }).catch(ignore)) {
      const askedAt = performance.now();
      try {
        revision = await kv.update(key, this.#holder, revision, ttl / RENEWALS);
        expiry.cancel();
        expiry = trustFrom(askedAt);
      } catch (error) {
        if (isTaken(error)) lose();
      }
    }
    expiry.cancel();
    await kv.delete(key, { previousSeq: revision }).catch(ignore);
  }
}
