import type { KV } from '@nats-io/kv';
import { headers, type NatsConnection } from '@nats-io/transport-node';
import { within } from '../../process/timers.js';

/** JetStream's codes for a key whose revision is not the one expected. */
const WRONG_REVISION = [10_071, 10_164];

/** The key of a lease is in base64url, so it never has a dot. */
const BARRIER_KEY = 'remuda.barrier';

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
  const manager = new Kvm(nats);
  const name = `${namespace}-leases`;
  const kv = await manager.create(name, { ttl: lease, replicas, history: 1 });
  const { ttl, replicas: copies } = await kv.status();
  if (ttl === 0) throw new Error(`The entries of the bucket ${name} never expire; delete it`);

  /** Writes `owner`, or else the marker of a removed key. */
  async function replace(key: string, owner: string | undefined, revision: number, timeout: number) {
    const fields = headers();
    if (owner === undefined) fields.set('KV-Operation', 'DEL');
    // A cluster of servers before 2.9.21 accepts all the writes that name the same revision at the same moment, unless
    // that is 0. With one message id among them, it stores only the first. The key-value client cannot set an id.
    if (revision !== 0) fields.set('Nats-Msg-Id', `${key}.${revision}`);
    const options = { headers: fields, expect: { lastSubjectSequence: revision }, timeout };
    const ack = await manager.js.publish(`$KV.${name}.${key}`, owner, options).catch(unlessConflict);
    return ack === undefined || ack.duplicate ? undefined : ack.seq;
  }

  /**
   * Such a cluster may also have accepted a write of the key's last revision just before the key expired, and then
   * stores it after ours. A write to another key waits for all of those, and a second write finds out about them.
   */
  async function create(key: string, owner: string, timeout: number) {
    const revision = await replace(key, owner, 0, timeout);
    if (revision === undefined) return undefined;
    await kv.put(BARRIER_KEY, '', { timeout });
    return replace(key, owner, revision, timeout);
  }

  return {
    ttl,
    get isClosed() {
      return nats.isClosed();
    },
    read: (key, timeout) => answerOf(entryOf(kv, key), timeout),
    write: (key, owner, revision, timeout) =>
      revision === 0 && copies > 1 ? create(key, owner, timeout) : replace(key, owner, revision, timeout),
    remove: async (key, revision, timeout) => (await replace(key, undefined, revision, timeout)) !== undefined,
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

/** The client has no timeout option for a read. */
async function answerOf<T>(request: Promise<T>, timeout: number): Promise<T> {
  if (await within(timeout, request)) return request;
  throw new Error(`JetStream did not answer within ${timeout} ms`);
}
