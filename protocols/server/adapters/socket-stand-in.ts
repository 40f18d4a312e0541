import { isIPv6 } from 'node:net';
import { Duplex } from 'node:stream';

/** What every `req.socket` that an adapter makes has in common with a `net.Socket`. */
export abstract class SocketStandIn extends Duplex {
  abstract readonly remoteAddress: string;
  abstract readonly localAddress: string;
  abstract readonly localPort: number;

  get remoteFamily(): string {
    return familyOf(this.remoteAddress);
  }

  get localFamily(): string {
    return familyOf(this.localAddress);
  }

  address(): { address: string; port: number; family: string } {
    return { address: this.localAddress, port: this.localPort, family: this.localFamily };
  }

  // `setNoDelay` and `setKeepAlive` do nothing, since the listener's own options apply instead.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}

function familyOf(address: string): string {
  return isIPv6(address) ? 'IPv6' : 'IPv4';
}
