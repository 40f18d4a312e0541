import { withoutRepeats } from '../http/fields.js';
import { cookiePairs } from './cookie.js';
import { type Credentials, credentials } from './credentials.js';
import { contentType, type MediaType, mediaRange, type Preference, preference } from './media-type.js';
import { type RangeRequest, rangeRequest } from './range.js';
import { MALFORMED, type Scanner, scan } from './scanner.js';
import { date, type EntityTag, entityTag, entityTags } from './validators.js';

/** A member of `sec-websocket-extensions`. A parameter may have no value, and may be repeated. */
export interface Extension {
  readonly name: string;
  readonly params: readonly (readonly [name: string, value: string | undefined])[];
}

/** What `req.parseHeader` returns for each header name. Case-insensitive parts are in lower case. */
export interface ParsedHeaders {
  accept: (MediaType & { readonly q: number })[];
  'accept-charset': Preference[];
  'accept-encoding': Preference[];
  'accept-language': Preference[];
  'access-control-request-headers': string[];
  'access-control-request-method': string;
  authorization: Credentials;
  connection: string[];
  'content-encoding': string[];
  'content-language': string[];
  'content-length': number;
  'content-type': MediaType;
  cookie: [name: string, value: string][];
  expect: 'continue';
  'if-match': '*' | EntityTag[];
  'if-modified-since': Date;
  'if-none-match': '*' | EntityTag[];
  'if-range': EntityTag | Date;
  'if-unmodified-since': Date;
  'max-forwards': number;
  /** An opaque origin is the text `null`. */
  origin: string[];
  'proxy-authorization': Credentials;
  range: RangeRequest;
  'sec-websocket-extensions': Extension[];
  'sec-websocket-protocol': string[];
  'sec-websocket-version': number;
  trailer: string[];
  upgrade: string[];
  'x-forwarded-for': string[];
}

type Grammar<T> = (scanner: Scanner) => T;

const listOf =
  <T>(member: Grammar<T>): Grammar<T[]> =>
  (scanner) =>
    scanner.list(member);
const words = listOf((scanner) => scanner.word());
const preferences: Grammar<Preference[]> = (scanner) => scanner.looseList(preference);
const integer: Grammar<number> = (scanner) => scanner.integer();

const GRAMMARS: { readonly [Name in keyof ParsedHeaders]: Grammar<ParsedHeaders[Name]> } = {
  accept: (scanner) => scanner.looseList(mediaRange),
  'accept-charset': preferences,
  'accept-encoding': preferences,
  'accept-language': preferences,
  'access-control-request-headers': words,
  'access-control-request-method': (scanner) => scanner.token(),
  authorization: credentials,
  connection: words,
  'content-encoding': words,
  'content-language': words,
  'content-length': integer,
  'content-type': contentType,
  cookie: (scanner) => cookiePairs(scanner.take(/.*/y)),
  expect(scanner) {
    scanner.take(/100-continue/iy);
    return 'continue';
  },
  'if-match': entityTags,
  'if-modified-since': date,
  'if-none-match': entityTags,
  'if-range': (scanner) => (scanner.maybe(/(?="|W\/)/y) === undefined ? date(scanner) : entityTag(scanner)),
  'if-unmodified-since': date,
  'max-forwards': integer,
  origin: (scanner) =>
    scanner
      .take(/.+/y)
      .toLowerCase()
      .split(/[ \t]+/)
      .map(origin),
  'proxy-authorization': credentials,
  range: rangeRequest,
  'sec-websocket-extensions': (scanner) => scanner.looseList(extension),
  // Applications put credentials here, which are not always tokens.
  'sec-websocket-protocol': listOf((scanner) => scanner.take(/[^,]+/y).trimEnd()),
  'sec-websocket-version': integer,
  trailer: words,
  upgrade: listOf((scanner) => scanner.word() + (scanner.skip('/') ? `/${scanner.word()}` : '')),
  'x-forwarded-for': listOf((scanner) => scanner.take(/[^\s,]+/y)),
};

/** The headers that take one value, and so mean the same when that value is repeated. */
const SINGLETONS: ReadonlySet<string> = new Set<keyof ParsedHeaders>([
  'access-control-request-method',
  'authorization',
  'expect',
  'if-match',
  'if-modified-since',
  'if-none-match',
  'if-range',
  'if-unmodified-since',
  'max-forwards',
  'origin',
  'proxy-authorization',
  'range',
  'sec-websocket-version',
]);

function malformed(): never {
  throw MALFORMED;
}

function origin(text: string): string {
  // Native applications add a slash, or leave out the scheme.
  return /^((?:[a-z][a-z0-9+.-]*:\/\/[^/?#,@]*)|[^/?#,@]+)\/?$/.exec(text)?.[1] ?? malformed();
}

function extension(scanner: Scanner): Extension {
  const name = scanner.token();
  const params: [string, string | undefined][] = [];
  while (scanner.skip(';')) params.push([scanner.token(), scanner.skip('=') ? scanner.value() : undefined]);
  return { name, params };
}

export function isParsedHeader(name: string): name is keyof ParsedHeaders {
  return Object.hasOwn(GRAMMARS, name);
}

/** Undefined if the value is missing or malformed. */
export function parseField<Name extends keyof ParsedHeaders>(
  name: Name,
  value: string | undefined,
): ParsedHeaders[Name] | undefined {
  if (value === undefined) return undefined;
  return scan(SINGLETONS.has(name) ? withoutRepeats(value) : value, GRAMMARS[name]);
}
