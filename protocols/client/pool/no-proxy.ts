import { BlockList, isIP } from 'node:net';
import type { Origin } from '../origin.js';

type Matcher = (origin: Pick<Origin, 'host' | 'port'>) => boolean;

/**
 * Parses the value of `NO_PROXY` as curl does: names with their subdomains, addresses, and networks in CIDR notation.
 * It also reads `*.name` and `host:port`, which other programs allow. An entry that makes no sense matches nothing.
 */
export function parseNoProxy(list: string): Matcher {
  const matchers = list
    .toLowerCase()
    .split(/[\s,]+/)
    .map(parseEntry);
  return (origin) => matchers.some((matches) => matches(origin));
}

function parseEntry(entry: string): Matcher {
  if (entry === '*') return () => true;
  const [, place = entry, port] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? [];
  const matchesHost = parseNetwork(place) ?? parseDomain(place);
  return (origin) => (port === undefined || Number(port) === origin.port) && matchesHost(origin.host);
}

function parseNetwork(text: string): ((host: string) => boolean) | undefined {
  const [, address = '', bits] = /^([^/%]*)(?:\/(\d+))?$/.exec(text) ?? [];
  const version = isIP(address);
  const width = version === 4 ? 32 : 128;
  if (version === 0 || Number(bits) > width) return undefined;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const network = new BlockList();
  network.addSubnet(address, Number(bits ?? width), family);
  return (host) => isIP(host) === version && network.check(host, family);
}

function parseDomain(text: string): (host: string) => boolean {
  const domain = text.replace(/^\*?\.|\.$/g, '');
  return (host) => domain !== '' && isIP(host) === 0 && `.${host.replace(/\.$/, '')}`.endsWith(`.${domain}`);
}
