import { WireError } from '../wire-error.js';

/** Returns how much of a declared length remains after `size` more bytes. Throws if the body is too long or short. */
export function spendLength(left: number, size: number, last: boolean): number {
  if (size > left) {
    throw new WireError('BODY_LENGTH', `The body is ${size - left} bytes longer than its content-length`);
  }
  if (last && size < left) {
    throw new WireError('BODY_LENGTH', `The body ended ${left - size} bytes short of its content-length`);
  }
  return left - size;
}
