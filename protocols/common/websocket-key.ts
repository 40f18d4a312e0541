import { createHash } from 'node:crypto';

const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

/** The `sec-websocket-accept` that answers a `sec-websocket-key` (RFC 6455 §4.2.2). */
export function acceptValue(key: string): string {
  return createHash('sha1').update(`${key}${GUID}`).digest('base64');
}
