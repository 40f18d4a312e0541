import type { IncomingHeaders } from './fields.js';

/** The version of HTTP that a message is handled as. */
export type HttpVersion = 'HTTP/1.0' | 'HTTP/1.1';

/** What a request says before its body, in terms that every version of HTTP shares. */
export interface RequestHead {
  readonly method: string;
  readonly version: HttpVersion;
  /** The host and port that the client asked for. Empty if an HTTP/1.0 client named none. */
  readonly authority: string;
  /** As sent, still percent-encoded. */
  readonly path: string;
  /** The query string, without its `?`. */
  readonly qs: string;
  readonly headers: IncomingHeaders;
  /** Undefined if the length is known only once the body has ended. */
  readonly bodyLength: number | undefined;
  /** Whether the client waits for `100 Continue` before it sends the body. */
  readonly expectsContinue: boolean;
}

const AUTHORITY = /^(?:\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._~!$&'()*+;=%-]*)(?::([0-9]{0,5}))?$/;

/** RFC 9110 §7.2: a host and an optional port, with no user information. */
export function isAuthority(text: string): boolean {
  const match = AUTHORITY.exec(text);
  return match !== null && Number(match[1] ?? 0) <= 65_535;
}

export function splitAuthority(authority: string): { host: string; port: number | undefined } {
  const colon = authority.lastIndexOf(':');
  if (colon <= authority.lastIndexOf(']')) return { host: authority.toLowerCase(), port: undefined };
  const port = authority.slice(colon + 1);
  return { host: authority.slice(0, colon).toLowerCase(), port: port === '' ? undefined : Number(port) };
}
