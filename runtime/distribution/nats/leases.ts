import { setTimeout as sleep } from 'node:timers/promises';
import type { KV } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { OneShotTimer } from '../../process/timers.js';
import { ignore } from '../../process/wait.js';
import type { Lease } from '../carrier.js';

/** A holder trusts its lease for this share of its life, from when it asked. The rest allows for clocks that drift. */
const TRUSTED = 0.8;
const RENEWALS = 4;
/** JetStream's codes for a key whose revision is not the one expected. */
const WRONG_REVISION = [10_071, 10_164];

interface Bucket {
  readonly kv: KV;
  /** How long a key outlives its last write, in milliseconds. */
  readonly life: number;
}

interface Settings {
  readonly namespace: string;
  readonly lease: number;
  readonly replicas: number;
}

function isTaken(error: unknown): boolean {
  return WRONG_REVISION.includes((error as { code: number }).code);
}

/** Leases as keys of a JetStream bucket whose entries expire. The server alone decides who has one. */
export class Leases {
  readonly #nats: NatsConnection;
  readonly #settings: Settings;
  readonly #holder: string;
  /** Each lease that is held, until it has been given back or lost. */
  readonly #keeping = new Map<AbortController, Promise<void>>();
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
      // An answer can come too late to be trusted, as after a stall.
      if (performance.now() - askedAt > bucket.life / 2) return undefined;
      const released = new AbortController();
      const kept = this.#keep(bucket, key, revision, askedAt, released, onLost);
      this.#keeping.set(
        released,
        kept.finally(() => this.#keeping.delete(released)),
      );
      return { release: () => released.abort() };
    } catch (error) {
      if (isTaken(error)) return undefined;
      // The server may have come back without the bucket.
      this.#bucket = undefined;
      throw error;
    }
  }

  /** Resolves when the leases that have been released are free for others. Any that is still held runs out. */
  async close(): Promise<void> {
    await Promise.all([...this.#keeping].flatMap(([{ signal }, kept]) => (signal.aborted ? kept : [])));
  }

  async #open(): Promise<Bucket> {
    const { namespace, lease, replicas } = this.#settings;
    const { Kvm } = await import('@nats-io/kv');
    const kv = await new Kvm(this.#nats).create(`${namespace}-leases`, { ttl: lease, replicas, history: 1 });
    const { ttl } = await kv.status();
    if (ttl === 0) throw new Error(`The entries of the bucket ${namespace}-leases never expire; delete it`);
    return { kv, life: ttl };
  }

  async #keep(
    { kv, life }: Bucket,
    key: string,
    first: number,
    since: number,
    released: AbortController,
    onLost: () => void,
  ): Promise<void> {
    const { signal } = released;
    const lose = () => signal.aborted || onLost();
    const trustFrom = (askedAt: number) => new OneShotTimer(askedAt + life * TRUSTED - performance.now(), lose, false);
    let revision = first;
    let expiry = trustFrom(since);
    while (await sleep(life / RENEWALS, true, { signal, ref: false }).catch(ignore)) {
      const askedAt = performance.now();
      try {
        revision = await kv.update(key, this.#holder, revision, life / RENEWALS);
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
