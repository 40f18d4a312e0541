import { OptionsError } from '../../runtime/index.js';

/** Where requests go. */
export interface Origin {
  readonly scheme: 'http' | 'https';
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  /** The host and port, as written in the `host` header. */
  readonly authority: string;
  /** Such as `https://example.org`. */
  readonly url: string;
}

const SCHEMES: Readonly<Record<string, Origin['scheme']>> = {
  'http:': 'http',
  'ws:': 'http',
  'https:': 'https',
  'wss:': 'https',
};

/** The error message leaves out the URL, which may contain a password. */
export function parseUrl(what: string, given: string | URL): URL {
  const url = given instanceof URL || !URL.canParse(given) ? given : new URL(given);
  if (url instanceof URL && url.hostname !== '') return url;
  throw new OptionsError(`${what} must be a whole URL, such as https://example.org`);
}

export function originOf(what: string, url: URL): Origin {
  const scheme = SCHEMES[url.protocol];
  if (scheme === undefined) throw new OptionsError(`${what} must begin with http://, https://, ws:// or wss://`);
  if (url.username || url.password)
    throw new OptionsError(`${what} can hold no credentials; send an authorization header`);
  const port = Number(url.port || (scheme === 'https' ? 443 : 80));
  return { scheme, host: hostOf(url), port, authority: url.host, url: `${scheme}://${url.host}` };
}

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

/** The target of a CONNECT, which always has its port. */
export function endpointOf({ host, port }: Pick<Origin, 'host' | 'port'>): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
