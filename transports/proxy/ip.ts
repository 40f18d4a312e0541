import { isIPv4, SocketAddress } from 'node:net';

/** Formats a 4-byte or 16-byte IP address the way Node formats a socket's address. */
export function ipFromBytes(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return canonicalIpv6(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}

export function canonicalIpv6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

/** The bytes of a valid address. */
export function ipToBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  const toHex = (group: string) => (isIPv4(group) ? ipToBytes(group).toString('hex') : group.padStart(4, '0'));
  const [before = '', after = ''] = address
    .split('::')
    .map((half) => half.split(':').filter(Boolean).map(toHex).join(''));
  return Buffer.from(before + after.padStart(32 - before.length, '0'), 'hex');
}
