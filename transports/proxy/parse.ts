import { isIP } from 'node:net';
import type { Address } from '../address.js';
import { ProxyHeaderError } from '../errors.js';
import { crc32c } from './crc32c.js';
import {
  ADDRESS_SIZES,
  CLIENT_FLAGS,
  type ProxyHeader,
  type ProxyTls,
  TEXT_TLVS,
  TLS_TLVS,
  TLV,
  UNIX,
  V1_PREFIX,
  V2_FIXED,
  V2_SIGNATURE,
} from './header.js';
import { canonicalIpv6, ipFromBytes } from './ip.js';

/** A header and its length in bytes. If `header` is undefined, `length` is the least input needed to continue. */
export interface ParsedProxyHeader {
  readonly header: ProxyHeader | undefined;
  readonly length: number;
}

type Mutable<T> = { -readonly [K in keyof T]: T[K] };

const V1_LONGEST = 107;
const PORT = '(0|[1-9][0-9]{0,4})';
const V1_ADDRESSES = new RegExp(`^PROXY TCP([46]) ([0-9a-fA-F:.]+) ([0-9a-fA-F:.]+) ${PORT} ${PORT}$`);

/**
 * Parses the PROXY header, of version 1 or 2, at the start of `bytes`. Throws a `ProxyHeaderError` as soon as the bytes
 * cannot be the start of a valid header.
 */
export function parseProxyHeader(bytes: Uint8Array): ParsedProxyHeader {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const mayBe = (prefix: Buffer) => buffer.subarray(0, prefix.length).equals(prefix.subarray(0, buffer.length));
  if (mayBe(V1_PREFIX)) return parseV1(buffer);
  if (mayBe(V2_SIGNATURE)) return parseV2(buffer);
  throw new ProxyHeaderError('is missing');
}

function parseV1(buffer: Buffer): ParsedProxyHeader {
  const text = buffer.toString('latin1', 0, V1_LONGEST);
  const end = text.indexOf('\n');
  if (end === -1 && text.length < V1_LONGEST) return { header: undefined, length: text.length + 1 };
  if (text[end - 1] !== '\r') throw new ProxyHeaderError(`does not end in CR LF within ${V1_LONGEST} bytes`);
  const line = text.slice(0, end - 1);
  const length = end + 1;
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { header: { version: 1, command: 'proxy' }, length };

  const [, family, from = '', to = '', fromPort, toPort] = V1_ADDRESSES.exec(line) ?? [];
  const address = (ip: string, port: number): Address => {
    if (isIP(ip) !== Number(family) || port > 65_535) throw new ProxyHeaderError('has a malformed address');
    return { address: family === '6' ? canonicalIpv6(ip) : ip, port };
  };
  const [source, destination] = [address(from, Number(fromPort)), address(to, Number(toPort))];
  return { header: { version: 1, command: 'proxy', protocol: 'stream', source, destination }, length };
}

function parseV2(buffer: Buffer): ParsedProxyHeader {
  if (buffer.length < V2_FIXED) return { header: undefined, length: buffer.length + 1 };
  const command = buffer.readUInt8(12);
  const [family, protocol] = [buffer.readUInt8(13) >> 4, buffer.readUInt8(13) & 0xf];
  const size = ADDRESS_SIZES[family];
  if (command !== 0x20 && command !== 0x21) throw new ProxyHeaderError('has an unknown version or command');
  // Whatever follows LOCAL is to be ignored, its family included.
  const isLocal = command === 0x20;
  if (!isLocal && (size === undefined || protocol > 2)) throw new ProxyHeaderError('has an unknown family or protocol');
  const length = V2_FIXED + buffer.readUInt16BE(14);
  if (buffer.length < length) return { header: undefined, length };
  if (isLocal || !size || protocol === 0)
    return { header: { version: 2, command: isLocal ? 'local' : 'proxy' }, length };

  const ports = V2_FIXED + 2 * size;
  const tlvStart = family === UNIX ? ports : ports + 4;
  if (length < tlvStart) throw new ProxyHeaderError('is too short for its addresses');
  // Copy the header, so that we can zero the checksum and so that retained TLVs do not pin the whole read buffer.
  const whole = Buffer.from(buffer.subarray(0, length));
  const [source, destination] = [0, 1].map((n): Address => {
    const raw = whole.subarray(V2_FIXED + n * size, V2_FIXED + (n + 1) * size);
    if (family === UNIX) return { address: raw.toString().replace(/\0+$/, ''), port: 0 };
    return { address: ipFromBytes(raw), port: whole.readUInt16BE(ports + 2 * n) };
  });
  const header: Mutable<ProxyHeader> = {
    version: 2,
    command: 'proxy',
    protocol: protocol === 1 ? 'stream' : 'datagram',
    source,
    destination,
  };
  readTlvs(header, whole, tlvStart);
  return { header, length };
}

function readTlvs(header: Mutable<ProxyHeader>, whole: Buffer, start: number): void {
  const others: { type: number; value: Uint8Array }[] = [];
  for (const [type, value] of tlvsIn(whole.subarray(start))) {
    const field = TEXT_TLVS.find(([code]) => code === type)?.[1];
    if (field !== undefined) header[field] = value.toString();
    else if (type === TLV.uniqueId) header.uniqueId = value;
    else if (type === TLV.tls) header.tls = readTls(value);
    else if (type === TLV.checksum) header.checksum = verifyChecksum(header, whole, value);
    else if (type !== TLV.padding) others.push({ type, value });
  }
  if (others.length > 0) header.tlvs = others;
}

function verifyChecksum(header: ProxyHeader, whole: Buffer, value: Buffer): true {
  // Verifying a checksum costs a pass over the header, so a second checksum is rejected.
  if (value.length !== 4 || header.checksum) throw new ProxyHeaderError('has a malformed checksum');
  const declared = value.readUInt32BE();
  value.fill(0);
  if (crc32c(whole) !== declared) throw new ProxyHeaderError('does not match its checksum');
  return true;
}

function readTls(value: Buffer): ProxyTls {
  if (value.length < 5) throw new ProxyHeaderError('has a TLS field that is too short');
  const client = CLIENT_FLAGS.filter((_, bit) => value.readUInt8() & (1 << bit));
  // HAProxy also reports success when there was no certificate to verify.
  const verified = value.readUInt32BE(1) === 0 && client.some((flag) => flag !== 'tls');
  const tls: Mutable<ProxyTls> = { client, verified };
  for (const [type, text] of tlvsIn(value.subarray(5))) {
    const field = TLS_TLVS.find(([code]) => code === type)?.[1];
    if (field !== undefined) tls[field] = text.toString();
  }
  return tls;
}

function* tlvsIn(bytes: Buffer): Generator<[type: number, value: Buffer]> {
  for (let at = 0; at < bytes.length; ) {
    const end = at + 3 <= bytes.length ? at + 3 + bytes.readUInt16BE(at + 1) : Infinity;
    if (end > bytes.length) throw new ProxyHeaderError('has a field that overruns it');
    yield [bytes.readUInt8(at), bytes.subarray(at + 3, end)];
    at = end;
  }
}
