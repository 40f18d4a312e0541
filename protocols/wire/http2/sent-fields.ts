import { isToken, type OutgoingHeaders, outgoingName, outgoingValue, trimWhitespace } from '../http/fields.js';
import { checkRequestLine, isAuthority } from '../http/request-head.js';
import { WireError } from '../wire-error.js';

export interface OutgoingRequest {
  readonly method: string;
  readonly scheme: 'http' | 'https';
  readonly authority: string;
  /** The path and query. A CONNECT without a `protocol` has none. */
  readonly target: string;
  /** The protocol that an extended CONNECT request asks to use on its stream (RFC 8441). */
  readonly protocol?: string | undefined;
  readonly headers: OutgoingHeaders;
}

const CONNECTION_FIELDS = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade']);

/** RFC 9113 §8.2.2: connection-specific fields belong to HTTP/1.1, and make an HTTP/2 message malformed. */
export function isConnectionField(name: string, value: string): boolean {
  return CONNECTION_FIELDS.has(name) || (name === 'te' && value.toLowerCase() !== 'trailers');
}

/**
 * Appends `headers` to a list of names and values. Every header is validated before any is encoded, because abandoning
 * a block halfway would put the two HPACK tables out of sync. The machine writes `content-length` itself.
 */
export function listFields(list: string[], headers: OutgoingHeaders): string[] {
  for (const raw of Object.keys(headers)) {
    const value = headers[raw];
    const name = outgoingName(raw);
    if (value === undefined || name === 'content-length') continue;
    if (Array.isArray(value)) for (const each of value) addField(list, name, each);
    else addField(list, name, value);
  }
  return list;
}

export function listRequest({ method, scheme, authority, target, protocol, headers }: OutgoingRequest): string[] {
  if (!isAuthority(authority)) throw new WireError('INVALID_REQUEST', 'An authority is a host and an optional port');
  const list = [':method', method, ':authority', authority];
  if (method !== 'CONNECT' || protocol !== undefined) {
    checkRequestLine(method, target);
    list.push(':scheme', scheme, ':path', target);
  }
  if (protocol !== undefined) {
    if (method !== 'CONNECT' || !isToken(protocol)) {
      throw new WireError('INVALID_REQUEST', 'A protocol is one word, and goes with the method CONNECT');
    }
    list.push(':protocol', protocol);
  }
  return listFields(list, { ...headers, host: undefined });
}

/** Whitespace around a value means nothing in HTTP/1.1, and is forbidden here (§8.2.1). */
function addField(list: string[], name: string, given: unknown): void {
  const padded = outgoingValue(name, given);
  const value = trimWhitespace(padded, 0, padded.length);
  if (!isConnectionField(name, value)) list.push(name, value);
}
