import { isIP } from 'node:net';
import { z } from 'zod';
import { OptionsError } from '../../runtime/index.js';
import { parseOptions } from '../../runtime/internal.js';
import type { Address } from '../address.js';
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
  V2_SIGNATURE,
} from './header.js';
import { ipToBytes } from './ip.js';

const text = z.string().optional();
const address = z.object({ address: z.string(), port: z.int().min(0).max(65_535) }).optional();

const schema = z.lazy(() =>
  z.strictObject({
    version: z.literal([1, 2]),
    command: z.enum(['proxy', 'local']),
    source: address,
    destination: address,
    protocol: z.enum(['stream', 'datagram']).optional(),
    alpn: text,
    authority: text,
    netns: text,
    uniqueId: z.instanceof(Uint8Array).optional(),
    tls: z
      .strictObject({
        client: z.array(z.enum(CLIENT_FLAGS)),
        verified: z.boolean(),
        ...Object.fromEntries(TLS_TLVS.map(([, field]) => [field, text])),
      })
      .optional(),
    checksum: z.boolean().optional(),
    tlvs: z.array(z.strictObject({ type: z.int().min(0).max(255), value: z.instanceof(Uint8Array) })).optional(),
  }),
);

/**
 * The bytes of a PROXY header, to send ahead of a connection's own.
 * @example buildProxyHeader({ version: 2, command: 'proxy', source: socket.peer, destination: socket.local })
 */
export function buildProxyHeader(header: ProxyHeader): Buffer {
  parseOptions('buildProxyHeader', schema, header);
  const family = familyOf(header);
  const tlvs = tlvsOf(header);
  if (tlvs.length > 0 && (header.version === 1 || family === 0)) throw refuse('TLVs need version 2, and addresses');
  return header.version === 1 ? buildV1(header, family) : buildV2(header, family, tlvs);
}

function familyOf({ command, source, destination }: ProxyHeader): number {
  if (source === undefined && destination === undefined) return 0;
  const [from, to] = [source, destination].map((end) => {
    if (end === undefined) return undefined;
    const version = end.address.includes('%') ? 0 : isIP(end.address);
    if (version !== 0) return version === 4 ? 1 : 2;
    return end.port === 0 && Buffer.byteLength(end.address) <= ADDRESS_SIZES[UNIX] ? UNIX : undefined;
  });
  if (command === 'local') throw refuse('the command local takes no addresses');
  if (from === undefined || from !== to)
    throw refuse('source and destination must both be IPv4, IPv6, or Unix paths with the port 0');
  return from;
}

function buildV1({ command, protocol, source, destination }: ProxyHeader, family: number): Buffer {
  if (command === 'local' || protocol === 'datagram' || family === UNIX) throw refuse('version 1 only proxies TCP');
  if (source === undefined || destination === undefined) return Buffer.from('PROXY UNKNOWN\r\n');
  const addresses = `${source.address} ${destination.address} ${source.port} ${destination.port}`;
  return Buffer.from(`PROXY TCP${family === 1 ? 4 : 6} ${addresses}\r\n`);
}

function buildV2(header: ProxyHeader, family: number, tlvs: Buffer[]): Buffer {
  const ends = family === 0 ? [] : ([header.source, header.destination] as Address[]);
  const addresses =
    family === UNIX
      ? ends.map(({ address }) => Buffer.concat([Buffer.from(address)], ADDRESS_SIZES[UNIX]))
      : [...ends.map(({ address }) => ipToBytes(address)), ...ends.map(({ port }) => uint16(port))];
  const rest = Buffer.concat([...addresses, ...tlvs]);
  const protocol = family === 0 ? 0 : header.protocol === 'datagram' ? 2 : 1;
  const codes = Buffer.of(header.command === 'local' ? 0x20 : 0x21, (family << 4) | protocol);
  const whole = Buffer.concat([V2_SIGNATURE, codes, uint16(rest.length), rest]);
  if (header.checksum) whole.writeUInt32BE(crc32c(whole), whole.length - 4);
  return whole;
}

/** The checksum comes last and is zeroed. It is filled in once the rest of the header has been built. */
function tlvsOf(header: ProxyHeader): Buffer[] {
  return [
    ...TEXT_TLVS.flatMap(([type, field]) => tlv(type, header[field])),
    ...tlv(TLV.uniqueId, header.uniqueId),
    ...tlv(TLV.tls, header.tls && tlsValue(header.tls)),
    ...(header.tlvs ?? []).flatMap(({ type, value }) => tlv(type, value)),
    ...tlv(TLV.checksum, header.checksum ? Buffer.alloc(4) : undefined),
  ];
}

function tlsValue(tls: ProxyTls): Buffer {
  const flags = CLIENT_FLAGS.reduce((bits, flag, bit) => (tls.client.includes(flag) ? bits | (1 << bit) : bits), 0);
  const fixed = Buffer.of(flags, 0, 0, 0, tls.verified ? 0 : 1);
  return Buffer.concat([fixed, ...TLS_TLVS.flatMap(([type, field]) => tlv(type, tls[field]))]);
}

function tlv(type: number, value: string | Uint8Array | undefined): Buffer[] {
  if (value === undefined) return [];
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  return [Buffer.concat([Buffer.of(type), uint16(bytes.length), bytes])];
}

function uint16(value: number): Buffer {
  if (value > 0xffff) throw refuse('its addresses and TLVs must fit in 65,535 bytes');
  return Buffer.of(value >> 8, value & 0xff);
}

function refuse(fault: string): OptionsError {
  return new OptionsError(`buildProxyHeader: ${fault}`);
}
