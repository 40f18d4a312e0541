import { decodeHeaderText } from '../http/text.js';
import { MALFORMED, type Scanner } from './scanner.js';

/** An `authorization` header (RFC 9110 §11.6.2). */
export type Credentials =
  | { readonly scheme: 'basic'; readonly username: string; readonly password: string }
  | { readonly scheme: 'bearer'; readonly token: string }
  | { readonly scheme: 'digest'; readonly params: Readonly<Record<string, string | undefined>> }
  /** `name` is the scheme, in lower case. */
  | { readonly scheme: 'other'; readonly name: string; readonly value: string };

export function credentials(scanner: Scanner): Credentials {
  const scheme = scanner.word();
  if (!scanner.isDone) scanner.take(/[ \t]+/y);
  if (scheme === 'bearer') return { scheme, token: scanner.take(/\S+/y) };
  if (scheme === 'digest') return { scheme, params: Object.fromEntries(scanner.list(parameter)) };
  if (scheme !== 'basic') return { scheme: 'other', name: scheme, value: scanner.take(/.*/y) };
  const pair = decodeHeaderText(Buffer.from(scanner.take(/[\w+/-]+={0,2}/y), 'base64').toString('latin1'));
  const colon = pair.indexOf(':');
  if (colon === -1) throw MALFORMED;
  return { scheme, username: pair.slice(0, colon), password: pair.slice(colon + 1) };
}

function parameter(scanner: Scanner): [string, string] {
  const name = scanner.word();
  if (!scanner.skip('=')) throw MALFORMED;
  return [name, scanner.value()];
}
