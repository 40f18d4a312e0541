const GET = 0x47455420;
const EMPTY_LINE = 0x0d0a0d0a;

/**
 * Copies a read out of the buffer that the sockets share. The head of a `GET` is parsed and dropped, so it goes into
 * Node's pool of small buffers, which is quick. Anything else may be kept for long, and would keep a slab of the pool
 * alive, so it gets memory of its own.
 */
export function copyOut(shared: Buffer, length: number): Buffer {
  const isHead = length >= 8 && shared.readInt32BE(0) === GET && shared.readInt32BE(length - 4) === EMPTY_LINE;
  const copy = isHead ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length);
  shared.copy(copy, 0, 0, length);
  return copy;
}
