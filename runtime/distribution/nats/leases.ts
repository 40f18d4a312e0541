import type { NatsConnection } from '@nats-io/transport-node';
import type { Lease } from '../carrier.js';
import { type BucketSettings, type LeaseBucket, openBucket } from './lease-bucket.js';
import { LeaseClaim } from './lease-claim.js';

/** A claim that meets a write of someone else, such as this node's own release, looks at the key once more. */
const ATTEMPTS = 2;

/** Leases, stored as keys of a JetStream bucket whose entries expire. Only the server decides who holds a lease. */
export class Leases {
  readonly #open: () => Promise<LeaseBucket>;
  readonly #address: string;
  /** This node's claims, by the value that each writes, until their keys are free again. */
  readonly #claims = new Map<string, { readonly claim: LeaseClaim; freed?: Promise<unknown> }>();
  #bucket: Promise<LeaseBucket> | undefined = undefined;
  #lastClaim = 0;

  constructor(nats: NatsConnection, settings: BucketSettings, address: string) {
    this.#open = () => openBucket(nats, settings);
    this.#address = address;
  }

  async claim(name: string, onLost: () => void): Promise<Lease | undefined> {
    const key = Buffer.from(name).toString('base64url');
    try {
      this.#bucket ??= this.#open();
      const bucket = await this.#bucket;
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        const { owner, revision } = await bucket.read(key, bucket.ttl / 2);
        if (owner !== undefined && !this.#isAbandoned(owner)) break;
        const lease = await this.#take(bucket, key, revision, onLost);
        if (lease !== undefined) return lease;
      }
      return undefined;
    } catch (error) {
      // The server may have come back without the bucket.
      this.#bucket = undefined;
      throw error;
    }
  }

  /** Resolves when the released leases are free for other nodes. A lease that is still held is left to expire. */
  async close(): Promise<void> {
    await Promise.all([...this.#claims.values()].map(({ claim, freed }) => claim.isOver && freed));
  }

  /** Whether a key was left behind by a claim of this node that is over. Nothing runs under such a key. */
  #isAbandoned(owner: string): boolean {
    return owner.startsWith(`${this.#address}#`) && (this.#claims.get(owner)?.claim.isOver ?? true);
  }

  async #take(bucket: LeaseBucket, key: string, revision: number, onLost: () => void): Promise<Lease | undefined> {
    const owner = `${this.#address}#${++this.#lastClaim}`;
    const claim = new LeaseClaim(bucket, key, owner, onLost);
    this.#claims.set(owner, { claim });
    try {
      const token = await claim.take(revision);
      return token === undefined ? undefined : { token, release: () => claim.end() };
    } finally {
      this.#claims.set(owner, { claim, freed: claim.keep().then(() => this.#claims.delete(owner)) });
    }
  }
}
