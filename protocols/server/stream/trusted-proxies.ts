import { z } from 'zod';
import type { Address } from '../../../transports/address.js';
import { AddressSet, isIpAddress } from '../../../transports/address-set.js';
import { forwardedHops, splitNode, xForwardedHops } from '../../wire/headers/forwarded.js';
import type { IncomingHeaders } from '../../wire/http/fields.js';

/** Which proxies may tell a server who its client is. */
export interface TrustProxyOptions {
  /**
   * The proxies' addresses, CIDR ranges, or the words `loopback`, `private` and `unix`. A number instead trusts that many
   * proxies in a row, whatever their addresses.
   */
  from: readonly string[] | number;
  /** The headers that the proxies write. The other kind is ignored, since they pass it on unchecked. Default: `x-forwarded`. */
  headers?: 'x-forwarded' | 'forwarded';
}

const rangeSchema = z
  .string()
  .refine(
    (entry) => new AddressSet().add(entry),
    "expected an address, a range such as 10.0.0.0/8, 'loopback', 'private' or 'unix'",
  );

export const trustProxySchema = z.strictObject(
  {
    from: z.union(
      [z.array(rangeSchema), z.int().min(1)],
      'expected a list of addresses and ranges, or a number of proxies',
    ),
    headers: z.enum(['x-forwarded', 'forwarded']).default('x-forwarded'),
  },
  {
    error: ({ code }) => (code === 'invalid_type' ? "expected { from }, such as { from: ['10.0.0.0/8'] }" : undefined),
  },
);

export type TrustProxySettings = z.output<typeof trustProxySchema>;

/** Where a request began. */
export interface Origin {
  readonly client: Address;
  readonly scheme: 'http' | 'https';
}

const addressSets = new WeakMap<readonly string[], AddressSet>();

function isTrusted({ from }: TrustProxySettings, { address, port }: Address, distance: number): boolean {
  if (typeof from === 'number') return distance < from;
  let set = addressSets.get(from);
  if (set === undefined) {
    set = new AddressSet();
    for (const entry of from) set.add(entry);
    addressSets.set(from, set);
  }
  return set.hasIp(address) || (distance === 0 && port === 0 && !isIpAddress(address) && set.hasUnixSockets);
}

/**
 * Follows the proxies' reports back from the connection, and stops at the first address that is not a trusted proxy.
 * Whatever lies beyond that was written by the client.
 */
export function originBehind(connection: Origin, headers: IncomingHeaders, trust: TrustProxySettings): Origin {
  if (!isTrusted(trust, connection.client, 0)) return connection;
  const hops =
    trust.headers === 'forwarded'
      ? forwardedHops(headers.forwarded ?? '')
      : xForwardedHops(headers['x-forwarded-for'] ?? '', headers['x-forwarded-proto'] ?? '');
  let { client, scheme } = connection;
  for (const [distance, { node = '', proto = '' }] of hops.entries()) {
    if (/^(https|wss)$/i.test(proto)) scheme = 'https';
    else if (/^(http|ws)$/i.test(proto)) scheme = 'http';
    const reported = splitNode(node);
    if (!isIpAddress(reported.address)) break;
    client = reported;
    if (!isTrusted(trust, client, distance + 1)) break;
  }
  return { client, scheme };
}
