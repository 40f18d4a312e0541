import { builtins } from '../../runtime/internal.js';

const GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

/** The `sec-websocket-accept` that answers a `sec-websocket-key` (RFC 6455 §4.2.2). */
export function acceptValue(key: string): string {
  return builtins.crypto.createHash('sha1').update(`${key}${GUID}`).digest('base64');
}
