import { Random } from '../support/random.js';

const POOL = new Random(1).bytes(1 << 20);

/** The bytes that belong to a seed, of which there may be half a MiB. Both ends work them out for themselves. */
export function contentOf(seed, length) {
  const start = seed % (POOL.length / 2);
  return POOL.subarray(start, start + length);
}
