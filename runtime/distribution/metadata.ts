import { NodeError } from '../errors.js';
import { describeError } from '../process/exit-reason.js';
import { check, type GroupAccepts } from './exposure.js';
import { Encoder, type PidTerm } from './terms.js';

/** In bytes, as encoded. Every node keeps the metadata of every member, and is sent all of it when it connects. */
const MAX_META = 4096;

/** Every pid is measured as this one, so that the sender and the receiver find the same size. */
const TYPICAL_PID: PidTerm = ['node@0123456789abcdef', 1_000_000, 'process', false];

function tooLarge(limit: number): NodeError {
  const advice = 'keep an id in it, and the rest elsewhere';
  return new NodeError('TOO_LARGE', `A member's metadata in an exposed group holds at most ${limit} bytes; ${advice}`);
}

/** Throws a `NodeError` if a member's metadata cannot be encoded, or is too large. */
export function assertMetaTravels(meta: unknown): void {
  new Encoder(() => TYPICAL_PID, MAX_META, tooLarge).encode(meta);
}

/** Validates the metadata that another node has sent, which is undefined if it sent none. */
export function parseMeta(accepts: GroupAccepts, meta: unknown): { data: unknown } | { fault: string } {
  try {
    assertMetaTravels(meta);
  } catch (error) {
    return { fault: describeError(error) };
  }
  return check([{ message: accepts.meta }], meta);
}
