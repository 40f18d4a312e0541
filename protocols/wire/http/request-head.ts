import { WireError } from '../wire-error.js';
import { Fault } from './fault.js';
import { type IncomingHeaders, isToken, withoutRepeats } from './fields.js';

/** The version of HTTP that a message is handled as. */
export type HttpVersion = 'HTTP/1.0' | 'HTTP/1.1' | 'HTTP/2';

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
  /** The protocol that an HTTP/2 extended CONNECT request asks to use on its stream (RFC 8441). */
  readonly protocol?: string | undefined;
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

/** Puts an IPv6 address in the brackets that it needs in an authority. */
export function bracketed(host: string): string {
  return /^[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*$/i.test(host) ? `[${host}]` : host;
}

const TARGET = /^[!"$-~]+$/;

/** A target is visible ASCII, and has no fragment. */
export function isTarget(text: string): boolean {
  return TARGET.test(text);
}

/** A client should not send a fragment, but some do. It is never part of what is asked for (RFC 3986 §3.5). */
export function withoutFragment(target: string): string {
  const mark = target.indexOf('#');
  return mark === -1 ? target : target.slice(0, mark);
}

export function pathOf(target: string): string {
  const mark = target.indexOf('?');
  return mark === -1 ? target : target.slice(0, mark);
}

export function queryOf(target: string): string {
  const mark = target.indexOf('?');
  return mark === -1 ? '' : target.slice(mark + 1);
}

/** Whether the request has `expect: 100-continue`. Throws a `Fault` for any other expectation. */
export function expectsToContinue({ expect }: IncomingHeaders): boolean {
  if (expect === undefined || expect === '') return false;
  if (withoutRepeats(expect.toLowerCase()) === '100-continue') return true;
  throw new Fault('UNKNOWN_EXPECTATION');
}

export function checkRequestLine(method: string, target: string): void {
  if (!isToken(method)) throw new WireError('INVALID_REQUEST', `${JSON.stringify(method)} is not a method`);
  if (!isTarget(target)) {
    throw new WireError('INVALID_REQUEST', 'A request target is visible ASCII with no fragment; percent-encode it');
  }
}

/** RFC 9110 §8.6: a request that has no body, and whose method expects none, declares no length. */
export function declaresLength(method: string, size: number): boolean {
  return size > 0 || method === 'POST' || method === 'PUT' || method === 'PATCH';
}
