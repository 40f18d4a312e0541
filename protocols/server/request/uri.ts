import { z } from 'zod';
import { parseOptions } from '../../../runtime/internal.js';
import { isAuthority } from '../../wire/http/request-head.js';
import { encodeUri } from '../../wire/http/text.js';

/** Replacements for parts of the request's URI. `null` omits a part. */
export interface UriParts {
  /**
   * With `null`, the URI begins with `//`. If no `port` is given, a default port changes to the new scheme's default.
   */
  scheme?: string | null;
  /** With `null`, the URI is only a path and query. */
  host?: string | null;
  port?: number | null;
  path?: string | null;
  qs?: string | URLSearchParams | null;
  fragment?: string | null;
}

const schema = z.lazy(() =>
  z.strictObject({
    scheme: z
      .string()
      .regex(/^[a-z][a-z0-9+.-]*$/i)
      .nullish(),
    host: z
      .string()
      .refine((host) => isAuthority(`${bracketed(host)}:1`), 'expected a host name or an address')
      .nullish(),
    port: z.int().min(0).max(65_535).nullish(),
    path: z.string().nullish(),
    qs: z.union([z.string(), z.instanceof(URLSearchParams)]).nullish(),
    fragment: z.string().nullish(),
  }),
);

const DEFAULT_PORTS: Readonly<Record<string, number>> = { http: 80, ws: 80, https: 443, wss: 443 };

function bracketed(host: string): string {
  return /^[0-9a-f.]*:[0-9a-f.]*:[0-9a-f:.]*$/i.test(host) ? `[${host}]` : host;
}

export function buildUri(
  own: { scheme: string; host: string; port: number; path: string; qs: string },
  overrides: UriParts,
): string {
  const given = parseOptions('uri', schema, overrides);
  const { scheme = own.scheme, host = own.host, path = own.path, qs = own.qs, fragment } = given;
  const { port = own.port === DEFAULT_PORTS[own.scheme] ? null : own.port } = given;
  const plainPath = encodeUri(path === '*' ? '' : (path ?? '')).replace(/[?#]/g, encodeURIComponent);
  const query = encodeUri(String(qs ?? '')).replaceAll('#', '%23');
  const tail = (query && `?${query}`) + (fragment ? `#${encodeUri(fragment).replaceAll('#', '%23')}` : '');
  // On its own, a path that begins with two slashes would name another host.
  if (!host) return plainPath.replace(/^\/\//, '/.//') + tail;
  const showsPort = port !== null && port !== DEFAULT_PORTS[scheme?.toLowerCase() ?? ''];
  const origin = `${scheme ? `${scheme}:` : ''}//${bracketed(host)}${showsPort ? `:${port}` : ''}`;
  return `${origin}${/^[^/]/.test(plainPath) ? '/' : ''}${plainPath}${tail}`;
}
