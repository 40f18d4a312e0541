// A signed cookie's value is `value.expiry.signature`. The expiry is in seconds since 1970, and is empty if there is none.
// The signature is an HMAC-SHA-256 in base64url, and covers the cookie's name as well.

import type { KeyObject } from 'node:crypto';
import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { builtins, parseOptions } from '../../../runtime/internal.js';
import { type CookieOptions, formatCookie } from '../../wire/headers/cookie.js';
import { cookieList } from './cookies.js';
import type { HttpRequest } from './types.js';

/** The options of `signedCookie`: its keys, and the attributes of the cookie. */
export interface SignedCookieOptions extends Omit<CookieOptions, 'expires'> {
  /** Random secrets of at least 32 bytes each. The first signs, and all of them verify. */
  readonly keys: readonly (string | Uint8Array)[];
  /** In seconds. The server enforces it too. Default: the browser keeps it for its session, and it is valid for ever. */
  readonly maxAge?: number | undefined;
  /** Default: true. */
  readonly secure?: boolean | undefined;
  /** Default: true. */
  readonly httpOnly?: boolean | undefined;
  /** Default: `lax`. */
  readonly sameSite?: CookieOptions['sameSite'];
}

/** A cookie whose signature is right, and which has not expired. */
export interface VerifiedCookie {
  readonly value: string;
  readonly expires: Date | undefined;
  /** Whether a key other than the first has signed it, so that it should be signed again. */
  readonly hasOldKey: boolean;
}

type Reading = Pick<HttpRequest, 'headers'>;
type Writing = Pick<HttpRequest, 'setRespCookie'>;

/** A cookie that the client can read but cannot alter. One that has been altered or has expired reads as absent. */
export interface SignedCookie {
  readonly name: string;
  get(req: Reading): string | undefined;
  /** Like `get`, with the cookie's expiry and whether it should be signed again. */
  read(req: Reading): VerifiedCookie | undefined;
  /** Sets the cookie in the response. It throws if the cookie would be over 4096 bytes, which browsers would drop. */
  set(req: Writing, value: string, options?: { maxAge?: number | undefined }): void;
  /** If an old key has signed the request's cookie, sets it again with the first key and the same expiry. */
  rotate(req: Reading & Writing): void;
  /** Tells the browser to delete the cookie. A copy that someone has kept stays valid until it expires. */
  delete(req: Writing): void;
}

const MIN_KEY_SIZE = 32;
/** A browser sends one cookie of a name for each domain and path that has one. Each costs an HMAC for every key. */
const MAX_CANDIDATES = 32;
const SIGNED = /^(.*)\.(\d{0,12})\.([\w-]{43})$/s;

const keySchema = z
  .custom<string | Uint8Array>(
    (key) => (typeof key === 'string' || key instanceof Uint8Array) && Buffer.byteLength(key) >= MIN_KEY_SIZE,
    `expected a secret of at least ${MIN_KEY_SIZE} bytes; make one with "openssl rand -base64 32"`,
  )
  .transform((key) => builtins.crypto.createSecretKey(Buffer.from(key)));
const setSchema = z.strictObject({
  maxAge: z
    .int()
    .min(1)
    .max(2 ** 32)
    .optional(),
});
const schema = setSchema.extend({
  keys: z.array(keySchema).min(1, 'expected at least one key; make one with "openssl rand -base64 32"'),
  domain: z.string().optional(),
  path: z.string().optional(),
  secure: z.boolean().default(true),
  httpOnly: z.boolean().default(true),
  sameSite: z.enum(['strict', 'lax', 'none']).default('lax'),
  partitioned: z.boolean().optional(),
  priority: z.enum(['low', 'medium', 'high']).optional(),
});

const now = () => Math.floor(Date.now() / 1000);

/**
 * Defines a signed cookie. The value is not encrypted.
 * @example
 * const session = signedCookie('session', { keys: [newKey, oldKey], maxAge: 86_400 });
 * route('GET /me', (req) => req.reply(200, session.get(req) ?? 'nobody'));
 */
export function signedCookie(name: string, options: SignedCookieOptions): SignedCookie {
  const { keys, maxAge, ...attributes } = parseOptions('signedCookie', schema, options);
  // A name or attributes that browsers would refuse fail here, and not in the first request.
  formatCookie(name, '', attributes);

  /** Neither a name nor an expiry can hold a semicolon, so no two cookies give the same text. */
  function sign(key: KeyObject, value: string, expiry: string): string {
    return builtins.crypto
      .createHmac('sha256', key)
      .update(`signed cookie;${name};${expiry};${value}`)
      .digest('base64url');
  }

  function verify(text: string): VerifiedCookie | undefined {
    const [, value = '', expiry = '', signature] = SIGNED.exec(text) ?? [];
    if (signature === undefined) return undefined;
    // A cookie from before `maxAge` was given would otherwise never expire.
    if (expiry === '' ? maxAge !== undefined : Number(expiry) <= now()) return undefined;
    const given = Buffer.from(signature);
    const index = keys.findIndex((key) =>
      builtins.crypto.timingSafeEqual(given, Buffer.from(sign(key, value, expiry))),
    );
    if (index === -1) return undefined;
    return { value, expires: expiry === '' ? undefined : new Date(Number(expiry) * 1000), hasOldKey: index > 0 };
  }

  function read({ headers }: Reading): VerifiedCookie | undefined {
    const candidates = cookieList(headers).filter(([each]) => each === name);
    for (const [, text] of candidates.slice(0, MAX_CANDIDATES)) {
      const cookie = verify(text);
      if (cookie !== undefined) return cookie;
    }
    return undefined;
  }

  function write(req: Writing, value: string, expiresAt: number | undefined, from: number): void {
    const expiry = String(expiresAt ?? '');
    const text = `${value}.${expiry}.${sign(keys[0] as KeyObject, value, expiry)}`;
    req.setRespCookie(name, text, { ...attributes, maxAge: expiresAt && Math.max(expiresAt - from, 0) });
  }

  return {
    name,
    read,
    get: (req) => read(req)?.value,
    set(req, value, given = {}) {
      if (typeof value !== 'string')
        throw new OptionsError(`The cookie "${name}" takes a string; use JSON.stringify for any other value`);
      const lifetime = parseOptions('Setting a signed cookie', setSchema, given).maxAge ?? maxAge;
      const from = now();
      write(req, value, lifetime && from + lifetime, from);
    },
    rotate(req) {
      const cookie = read(req);
      if (cookie?.hasOldKey) write(req, cookie.value, cookie.expires && cookie.expires.getTime() / 1000, now());
    },
    delete: (req) => req.setRespCookie(name, '', { ...attributes, maxAge: 0 }),
  };
}
