/** What one proxy says of the connection that it took a request from. Each field is as written, without quotes. */
export interface Hop {
  readonly node: string | undefined;
  readonly proto: string | undefined;
}

/**
 * The elements of `Forwarded` (RFC 7239), the nearest proxy's first. The start of the value is the client's own text, so
 * a quote there must not change how the rest is read. The value is therefore split at every comma and semicolon, which
 * no address and no scheme has.
 */
export function forwardedHops(value: string): Hop[] {
  return membersOf(value).map((element) => {
    const pairs = element.split(';').map((pair) => /^\s*(for|proto)=("?)([^"\s]*)\2\s*$/i.exec(pair));
    // A name that comes twice may have been smuggled in through another parameter, such as `host`.
    const only = (name: string) => {
      const found = pairs.filter((pair) => pair?.[1]?.toLowerCase() === name);
      return found.length === 1 ? found[0]?.[3] : undefined;
    };
    return { node: only('for'), proto: only('proto') };
  });
}

/** The same from `X-Forwarded-For` and `X-Forwarded-Proto`. Most proxies append to the first, and replace the second. */
export function xForwardedHops(nodes: string, protos: string): Hop[] {
  const schemes = membersOf(protos);
  const hops = membersOf(nodes).map((node, index) => ({ node, proto: schemes[index] }));
  return hops.length > 0 ? hops : schemes.slice(0, 1).map((proto) => ({ node: undefined, proto }));
}

/** Splits `192.0.2.1:80` or `[2001:db8::1]:80`. The port is 0 if it is missing or obfuscated. */
export function splitNode(node: string): { address: string; port: number } {
  const [, inBrackets, plain, port] = /^(?:\[([^\]]*)\]|([^:]*))(?::(\w[\w.-]*))?$/.exec(node) ?? [];
  return {
    address: inBrackets ?? plain ?? node,
    port: /^\d{1,5}$/.test(port ?? '') && Number(port) < 65_536 ? Number(port) : 0,
  };
}

function membersOf(value: string): string[] {
  return value
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean)
    .reverse();
}
