import type { KV } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { within } from '../../process/timers.js';

/** JetStream's codes for a key whose revision is not the one expected. */
const WRONG_REVISION = [10_071, 10_164];

export interface BucketSettings {
  readonly namespace: string;
  readonly lease: number;
  readonly replicas: number;
}

export interface Entry {
  /** The claim that holds the key, or undefined if the key is free. */
  readonly owner: string | undefined;
  /** 0 if the bucket has no entry for the key. */
  readonly revision: number;
}

/**
 * Keys that expire, and that change only if the writer knows their latest revision. A request that rejects may still
 * have been applied.
 */
export interface LeaseBucket {
  /** How long a key outlives its last write, in milliseconds. */
  readonly ttl: number;
  readonly isClosed: boolean;
  /** The answer may come from a replica that is behind. */
  read(key: string, timeout: number): Promise<Entry>;
  /** Resolves with the new revision, or with undefined if `revision` is not the latest. */
  write(key: string, owner: string, revision: number, timeout: number): Promise<number | undefined>;
  /** Resolves with false if `revision` is not the latest. */
  remove(key: string, revision: number, timeout: number): Promise<boolean>;
}

/** Opens the namespace's bucket in JetStream, and makes it if there is none. */
export async function openBucket(nats: NatsConnection, settings: BucketSettings): Promise<LeaseBucket> {
  const { namespace, lease, replicas } = settings;
  const { Kvm } = await import('@nats-io/kv');
  const kv = await new Kvm(nats).create(`${namespace}-leases`, { ttl: lease, replicas, history: 1 });
  const { ttl } = await kv.status();
  if (ttl === 0) throw new Error(`The entries of the bucket ${namespace}-leases never expire; delete it`);
  return {
    ttl,
    get isClosed() {
      return nats.isClosed();
    },
    read: (key, timeout) => answerOf(entryOf(kv, key), timeout),
    write: (key, owner, previousSeq, timeout) => kv.put(key, owner, { previousSeq, timeout }).catch(unlessConflict),
    async remove(key, previousSeq, timeout) {
      const removing = kv.delete(key, { previousSeq }).then(() => true, unlessConflict);
      return (await answerOf(removing, timeout)) ?? false;
    },
  };
}

async function entryOf(kv: KV, key: string): Promise<Entry> {
  const entry = await kv.get(key);
  return { owner: entry?.operation === 'PUT' ? entry.string() : undefined, revision: entry?.revision ?? 0 };
}

function unlessConflict(error: unknown): undefined {
  if (WRONG_REVISION.includes((error as { code: number }).code)) return undefined;
  throw error;
}

/** The client has no timeout option for these requests. */
async function answerOf<T>(request: Promise<T>, timeout: number): Promise<T> {
  if (await within(timeout, request)) return request;
  throw new Error(`JetStream did not answer within ${timeout} ms`);
}
