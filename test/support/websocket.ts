// A client of WebSocket that uses none of the product's code, and sends whatever it is told to.
import { tunnelTo } from './tunnel.js';

const OPCODES = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 };
const KEY = Buffer.of(0x37, 0xfa, 0x21, 0x3d);

export const HANDSHAKE = { 'sec-websocket-version': '13', 'sec-websocket-key': 'dGhlIHNhbXBsZSBub25jZQ==' };

/** `type` is a name or an opcode, and `rsv` the three reserved bits. `length` is what to announce. */
export function wsFrame(type, payload = '', { fin = true, rsv = 0, masked = true, length = undefined } = {}) {
  const body = Buffer.from(payload);
  const size = length ?? body.length;
  const extended = Buffer.alloc(size < 126 ? 0 : size < 65_536 ? 2 : 8);
  if (extended.length === 2) extended.writeUInt16BE(size);
  if (extended.length === 8) extended.writeBigUInt64BE(BigInt(size));
  const second = (masked ? 128 : 0) + ({ 2: 126, 8: 127 }[extended.length] ?? size);
  if (masked) for (let at = 0; at < body.length; at++) body[at] ^= KEY[at & 3];
  return Buffer.concat([
    Buffer.of((fin ? 128 : 0) + rsv * 16 + (OPCODES[type] ?? type), second),
    extended,
    masked ? KEY : Buffer.of(),
    body,
  ]);
}

export const closing = (code, reason = '') =>
  wsFrame('close', Buffer.concat([Buffer.of(code >> 8, code), Buffer.from(reason)]));

export async function wsClient(server, version, { headers = {}, ...options } = {}) {
  const client = await tunnelTo(server, version, 'websocket', { headers: { ...HANDSHAKE, ...headers }, ...options });
  const read = async (length) => Buffer.from(await client.read(length), 'latin1');

  async function next() {
    const [first, short] = await read(2);
    const length =
      short < 126 ? short : short === 126 ? (await read(2)).readUInt16BE() : Number((await read(8)).readBigUInt64BE());
    const bytes = await read(length);
    const type = Object.keys(OPCODES).find((name) => OPCODES[name] === (first & 15));
    const code = type === 'close' ? (length === 0 ? 1005 : bytes.readUInt16BE()) : undefined;
    return { type, bytes, text: String(bytes), code, isCompressed: Boolean(first & 0x40) };
  }

  /** Each frame up to the server's close, such as `text hi` and `close 1000`. */
  async function transcript() {
    const lines = [];
    for (let frame: unknown; frame?.type !== 'close'; lines.push(`${frame.type} ${frame.code ?? frame.text}`))
      frame = await next();
    return lines;
  }
  return Object.assign(client, {
    server,
    next,
    transcript,
    write: (...frames) => client.socket.write(Buffer.concat(frames)),
  });
}
