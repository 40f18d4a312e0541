import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { normalizeHeaders, type OutgoingHeaders } from '../../wire/http/fields.js';
import { percentDecode } from '../../wire/http/text.js';
import { hostOf, type Origin, originOf, parseUrl } from '../origin.js';
import { type ClientTlsOptions, type ClientTlsSettings, clientTlsSchema } from './tls.js';

/** One proxy. Its credentials, headers and TLS options are its own, and none of them reaches the origin. */
export interface ProxyOptions {
  /** `http://`, `https://` or `socks5://`, with `user:password@` if it needs them. */
  url: string | URL;
  /** `username` and `password` override the credentials in the URL. */
  username?: string;
  password?: string;
  /** `protocols`, `headers` and `tls` work as they do for a connection, but apply to the CONNECT request. */
  protocols?: readonly ('http2' | 'http1')[];
  headers?: OutgoingHeaders;
  tls?: ClientTlsOptions;
}

export interface ProxySettings {
  readonly isSocks: boolean;
  readonly origin: Origin;
  readonly credentials: { readonly username: Buffer; readonly password: Buffer } | undefined;
  readonly protocols: ('http2' | 'http1')[];
  readonly headers: OutgoingHeaders;
  readonly tls: ClientTlsSettings;
}

const one = z
  .strictObject({
    url: z.union([z.string(), z.instanceof(URL)]),
    username: z.string().optional(),
    password: z.string().optional(),
    protocols: z
      .array(z.enum(['http2', 'http1']))
      .min(1)
      .default(['http2', 'http1']),
    headers: z.custom<OutgoingHeaders>().default({}),
    tls: clientTlsSchema.prefault({}),
  })
  .transform(({ protocols, headers, tls, ...given }): ProxySettings => {
    const url = new URL(parseUrl("A proxy's URL", given.url));
    const username = given.username === undefined ? percentDecode(url.username) : Buffer.from(given.username);
    const password = given.password === undefined ? percentDecode(url.password) : Buffer.from(given.password);
    const isSocks = /^socks5h?:$/.test(url.protocol);
    if (!isSocks && !/^https?:$/.test(url.protocol))
      throw new OptionsError("A proxy's URL begins with http://, https:// or socks5://");
    if (isSocks && Math.max(username.length, password.length) > 255)
      throw new OptionsError('SOCKS5 takes credentials of 255 bytes at most');
    const origin: Origin = isSocks
      ? {
          scheme: 'http',
          host: hostOf(url),
          port: Number(url.port || 1080),
          authority: url.host,
          url: `socks5://${url.host}`,
        }
      : originOf("A proxy's URL", new URL(url.origin));
    const credentials = username.length + password.length > 0 ? { username, password } : undefined;
    return { isSocks, origin, credentials, protocols, headers: normalizeHeaders(headers), tls };
  });

export const proxySchema = z
  .preprocess(
    (given) =>
      [given ?? []].flat().map((each) => (typeof each === 'string' || each instanceof URL ? { url: each } : each)),
    z.array(one),
  )
  .default([]);
