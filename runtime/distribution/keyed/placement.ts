// Every release must compute the same values here. If two nodes put a key in different shards, they would take
// different leases for it, and each would run an actor.

export const SHARDS = 256;

/** FNV-1a over UTF-16 code units. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return value;
}

/** MurmurHash3's finalizer, which makes every bit of the result depend on every bit of `value`. */
function mix(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return (second ^ (second >>> 16)) >>> 0;
}

/** The shard of an encoded key. */
export function shardOf(id: string): number {
  return mix(hash(id)) % SHARDS;
}

/**
 * Gives the node that should run each shard, by rendezvous hashing with bounded loads. The nodes' counts differ by at
 * most one, and the result depends only on the set of names.
 */
export function place(nodes: readonly string[]): (string | undefined)[] {
  const bids = nodes.toSorted().flatMap((node) => {
    const seed = hash(node);
    return Array.from({ length: SHARDS }, (_, shard) => ({ node, shard, score: mix(seed ^ mix(shard + 1)) }));
  });
  const owners = new Array<string | undefined>(SHARDS).fill(undefined);
  const loads = new Map<string, number>();
  const share = Math.floor(SHARDS / nodes.length);
  let remainder = SHARDS % nodes.length;
  for (const { node, shard } of bids.sort((a, b) => b.score - a.score)) {
    const load = loads.get(node) ?? 0;
    if (owners[shard] !== undefined || load > share || (load === share && remainder === 0)) continue;
    if (load === share) remainder--;
    owners[shard] = node;
    loads.set(node, load + 1);
  }
  return owners;
}
