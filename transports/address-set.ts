import { BlockList, isIP } from 'node:net';

const NAMED_RANGES: Readonly<Record<string, readonly string[]>> = {
  loopback: ['127.0.0.0/8', '::1'],
  private: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'],
};

export function isIpAddress(text: string): boolean {
  return isIP(text) !== 0;
}

/** A set of addresses. An IPv4 address is in it whether or not it is written as a mapped IPv6 address. */
export class AddressSet {
  readonly #ranges = new BlockList();
  #hasUnixSockets = false;

  /** Adds an address, a range in CIDR notation, `loopback`, `private` or `unix`. Returns false for any other text. */
  add(entry: string): boolean {
    if (entry === 'unix') this.#hasUnixSockets = true;
    else if (Object.hasOwn(NAMED_RANGES, entry)) for (const range of NAMED_RANGES[entry] ?? []) this.add(range);
    else return this.#addRange(entry);
    return true;
  }

  hasIp(address: string): boolean {
    const version = isIP(address);
    return version !== 0 && this.#ranges.check(address, version === 4 ? 'ipv4' : 'ipv6');
  }

  get hasUnixSockets(): boolean {
    return this.#hasUnixSockets;
  }

  #addRange(entry: string): boolean {
    const [, address = '', given] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
    const version = isIP(address);
    const longest = version === 4 ? 32 : 128;
    const length = given === undefined ? longest : Number(given);
    if (version === 0 || length > longest) return false;
    this.#ranges.addSubnet(address, length, version === 4 ? 'ipv4' : 'ipv6');
    return true;
  }
}
