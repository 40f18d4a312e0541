import { WireError } from '../wire-error.js';

/** What is left of a declared length after `size` more bytes. Throws if they overrun it, or end short of it. */
export function spendLength(left: number, size: number, last: boolean): number {
  if (size > left) {
    throw new WireError('BODY_LENGTH', `The body is ${size - left} bytes longer than its content-length`);
  }
  if (last && size < left) {
    throw new WireError('BODY_LENGTH', `The body ended ${left - size} bytes short of its content-length`);
  }
  return left - size;
}
