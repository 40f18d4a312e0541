import { lookup as systemLookup } from 'node:dns';
import { isIP } from 'node:net';
import type { ClientSettings } from '../options.js';

/** The most addresses of one name that are tried, since each attempt holds a socket. */
const MAX_ADDRESSES = 32;

type LookupSettings = Pick<ClientSettings, 'lookup' | 'family' | 'localAddress'>;

/** Resolves a name to the addresses to try, in order. There is at least one. */
export async function lookUp(host: string, settings: LookupSettings, signal: AbortSignal): Promise<string[]> {
  const { lookup = systemLookup } = settings;
  const family = familyOf(settings);
  const found = await new Promise<string[]>((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason));
    lookup(host, family === 0 ? { all: true } : { all: true, family }, (error, answer) => {
      if (error) reject(error);
      else resolve(Array.isArray(answer) ? answer.map(({ address }) => address) : [answer]);
    });
  });
  const usable = [...new Set(found)].filter((address) => isUsable(address, settings));
  if (usable.length === 0) throw new Error(family === 0 ? 'it has no address' : `it has no IPv${family} address`);
  return interleave(usable).slice(0, MAX_ADDRESSES);
}

/** Whether this is an IP address, of a family that the settings allow. */
export function isUsable(address: string, settings: LookupSettings): boolean {
  const family = familyOf(settings);
  return family === 0 ? isIP(address) !== 0 : isIP(address) === family;
}

/** A socket can reach only the family of the address that it is bound to. 0 means either family. */
function familyOf({ family, localAddress = '' }: LookupSettings): number {
  return family || isIP(localAddress);
}

/** RFC 8305 §4: the families take turns, starting with the one that the resolver put first. */
export function interleave(addresses: readonly string[]): string[] {
  const preferred = isIP(addresses[0] ?? '');
  const first = addresses.filter((address) => isIP(address) === preferred);
  const second = addresses.filter((address) => isIP(address) !== preferred);
  return [
    ...first.flatMap((address, index) => [address, ...second.slice(index, index + 1)]),
    ...second.slice(first.length),
  ];
}
