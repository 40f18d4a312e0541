import { isUtf8 } from 'node:buffer';
import { WireError } from '../wire-error.js';
import { MAX_CONTROL_SIZE } from './frames.js';

/** RFC 6455 §7.4. The last two are never sent: 1005 means a close frame with no code, and 1006 means no close frame. */
export const CloseCode = {
  NORMAL: 1000,
  GOING_AWAY: 1001,
  PROTOCOL_ERROR: 1002,
  POLICY: 1008,
  TOO_LARGE: 1009,
  INTERNAL_ERROR: 1011,
  NO_STATUS: 1005,
  LOST: 1006,
} as const;

const VIOLATIONS = {
  RESERVED_BITS: [1002, 'A reserved bit is set'],
  UNKNOWN_OPCODE: [1002, 'The opcode is unknown'],
  WRONG_MASKING: [1002, "A client's frames are masked, and only those"],
  BAD_LENGTH: [1002, 'A length is not in its shortest form, or is negative'],
  BAD_CONTROL: [1002, 'A control frame is fragmented or too long'],
  BAD_FRAGMENT: [1002, 'A message continues without a beginning, or begins inside another'],
  BAD_CLOSE: [1002, 'The close code is not one that may be sent'],
  NOT_UTF8: [1007, 'Text is not UTF-8'],
  BAD_DEFLATE: [1007, 'A message cannot be decompressed'],
  TOO_LARGE: [1009, 'A message is too large (maxMessageSize)'],
} as const;

/** What a peer did wrong. It holds none of the peer's text. */
export class ProtocolViolation {
  readonly type = 'violation';
  readonly code: number;
  readonly reason: string;

  constructor(name: keyof typeof VIOLATIONS) {
    [this.code, this.reason] = VIOLATIONS[name];
  }
}

export interface CloseEvent {
  readonly type: 'close';
  readonly code: number;
  readonly reason: string;
}

/** The codes of §7.4.1, those that IANA has added, and the ranges left to libraries and applications. */
function isSendable(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
}

export function decodeClose(payload: Buffer): CloseEvent {
  if (payload.length === 0) return { type: 'close', code: CloseCode.NO_STATUS, reason: '' };
  if (payload.length === 1 || !isSendable(payload.readUInt16BE())) throw new ProtocolViolation('BAD_CLOSE');
  if (!isUtf8(payload.subarray(2))) throw new ProtocolViolation('NOT_UTF8');
  return { type: 'close', code: payload.readUInt16BE(), reason: payload.toString('utf8', 2) };
}

/** Encodes the payload of a close frame. A reason that is too long is truncated at a character boundary. */
export function encodeClose(code: number, reason: string): Buffer {
  if (!isSendable(code) || typeof reason !== 'string') {
    throw new WireError(
      'INVALID_FRAME',
      'A close takes a code (1000 to 1003, 1007 to 1014, or 3000 to 4999) and a text',
    );
  }
  const payload = Buffer.allocUnsafe(MAX_CONTROL_SIZE);
  payload.writeUInt16BE(code);
  return payload.subarray(0, 2 + payload.write(reason, 2));
}
