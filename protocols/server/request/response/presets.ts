import { z } from 'zod';
import { parseOptions } from '../../../../runtime/internal.js';
import { type CookieOptions, formatCookie } from '../../../wire/headers/cookie.js';
import {
  emptyRecord,
  NO_FIELDS,
  normalizeHeaders,
  type OutgoingHeaders,
  type Payload,
} from '../../../wire/http/fields.js';
import { addToVary } from '../../stream/negotiation.js';

const cookieSchema = z.lazy(() =>
  z.strictObject({
    maxAge: z.int().min(0).optional(),
    expires: z.date().optional(),
    domain: z.string().optional(),
    path: z.string().optional(),
    secure: z.boolean().optional(),
    httpOnly: z.boolean().optional(),
    sameSite: z.enum(['strict', 'lax', 'none']).optional(),
    partitioned: z.boolean().optional(),
    priority: z.enum(['low', 'medium', 'high']).optional(),
  }),
);

/** These headers describe the intended content, and would be wrong on an error response sent in its place. */
const CONTENT_HEADERS = /^(?:content-(?!security-policy)|etag$|last-modified$|expires$|cache-control$|location$)/;

/** Whether a response's value of this header is added to the preset one, instead of replacing it. */
export function isCombined(name: string): boolean {
  return name === 'set-cookie' || name === 'vary';
}

/** The headers, cookies and body that have been set ahead of a response. */
export class Presets {
  readonly headers = emptyRecord<string | string[]>();
  body: Payload | undefined = undefined;
  /** Keyed by name, domain and path, as in a browser, so that setting a cookie again replaces it. */
  #cookies: Map<string, string> | undefined = undefined;

  set(given: OutgoingHeaders): void {
    Object.assign(this.headers, normalizeHeaders(given));
  }

  get(name: string): string | string[] | undefined {
    return name === 'set-cookie' ? this.mergedWith()[name] : this.headers[name];
  }

  delete(name: string): void {
    delete this.headers[name];
    if (name === 'set-cookie') this.#cookies = undefined;
  }

  setCookie(name: string, value: string, given: CookieOptions): void {
    const options = parseOptions('setRespCookie', cookieSchema, given);
    this.#cookies ??= new Map();
    this.#cookies.set(`${name};${options.domain ?? ''};${options.path ?? '/'}`, formatCookie(name, value, options));
  }

  /** Gives the function that takes the cookies back to what they are now. */
  saveCookies(): () => void {
    const saved = this.#cookies && new Map(this.#cookies);
    return () => {
      this.#cookies = saved;
    };
  }

  /** The headers that suit any response, an error included. */
  general(): OutgoingHeaders {
    const copy = new Presets();
    Object.assign(copy.headers, this.headers);
    copy.deleteContentHeaders();
    copy.delete('set-cookie');
    return copy.headers;
  }

  deleteContentHeaders(): void {
    const isUncached = /no-store/.test(String(this.headers['cache-control']));
    for (const name of Object.keys(this.headers)) {
      if (CONTENT_HEADERS.test(name) && !(isUncached && name === 'cache-control')) delete this.headers[name];
    }
  }

  /**
   * Merges `given` over the preset headers. `set-cookie` and `vary` are combined, since losing a value would do harm.
   */
  mergedWith(given: OutgoingHeaders = NO_FIELDS): Record<string, string | string[]> {
    const own = normalizeHeaders(given);
    const { headers } = this;
    const all = Object.assign(emptyRecord<string | string[]>(), headers, own);
    const cookies = [headers['set-cookie'] ?? [], [...(this.#cookies?.values() ?? [])], own['set-cookie'] ?? []].flat();
    if (cookies.length > 0) all['set-cookie'] = cookies;
    if (headers.vary !== undefined && own.vary !== undefined) all.vary = addToVary(headers.vary, String(own.vary));
    return all;
  }
}
