import { type Payload, sizeOf } from '../http/fields.js';

export const Opcode = { CONTINUATION: 0, TEXT: 1, BINARY: 2, CLOSE: 8, PING: 9, PONG: 10 } as const;

/** The bits of a frame's first byte (RFC 6455 §5.2, RFC 7692 §6). */
export const FIN = 0x80;
export const COMPRESSED = 0x40;
export const RESERVED = 0x30;
export const MASKED = 0x80;

export const MAX_CONTROL_SIZE = 125;

/** A whole message of a WebSocket, or a ping or pong. */
export type Frame =
  | { readonly type: 'text'; readonly data: string }
  | { readonly type: 'binary' | 'ping' | 'pong'; readonly data: Buffer };

function headerSize(length: number): number {
  return length < 126 ? 2 : length < 0x10000 ? 4 : 10;
}

/** Starts a frame of `length` bytes in a buffer that has `room` more bytes after the header. */
export function frameHead(first: number, length: number, room = 0): Buffer {
  const size = headerSize(length);
  const head = Buffer.allocUnsafe(size + room);
  head[0] = first;
  head[1] = size === 2 ? length : size === 4 ? 126 : 127;
  if (size === 4) head.writeUInt16BE(length, 2);
  if (size === 10) head.writeBigUInt64BE(BigInt(length), 2);
  return head;
}

/** Encodes a whole frame into one buffer. A client passes a masking `key`. */
export function encodeFrame(first: number, payload: Payload, key?: number): Buffer {
  const length = sizeOf(payload);
  const frame = frameHead(first, length, key === undefined ? length : length + 4);
  const start = frame.length - length;
  if (typeof payload === 'string') frame.write(payload, start);
  else frame.set(payload, start);
  if (key === undefined) return frame;
  frame[1] = (frame[1] as number) | MASKED;
  frame.writeInt32LE(key, start - 4);
  mask(frame, start, frame.length, key);
  return frame;
}

/** Below this many bytes, creating a `DataView` costs more than it saves. */
const MIN_DATA_VIEW_SIZE = 128;

/** Masks or unmasks in place. `key` is little-endian. Returns the key rotated for the byte that comes next. */
export function mask(bytes: Buffer, from: number, to: number, key: number): number {
  let at = from;
  if (to - from >= MIN_DATA_VIEW_SIZE) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, to);
    for (; at + 4 <= to; at += 4) view.setInt32(at, view.getInt32(at, true) ^ key, true);
  }
  let rotated = key;
  for (; at < to; at++) {
    bytes[at] = (bytes[at] as number) ^ rotated;
    rotated = (rotated >>> 8) | (rotated << 24);
  }
  return rotated;
}
