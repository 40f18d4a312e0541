import { OptionsError } from '../../../runtime/index.js';
import { ignore, isThenable, parseOptions } from '../../../runtime/internal.js';
import type { OutgoingHeaders } from '../../wire/http/fields.js';
import type { Middleware } from '../request/middleware.js';
import { asServerRequest, type ServerRequest } from '../request/request.js';
import { type CorsOptions, type CorsSettings, corsSchema } from './cors-options.js';

const PREFLIGHT_VARY = 'access-control-request-method, access-control-request-headers';

/** The method that a preflight asks about, or undefined if the request is not a preflight. */
export function preflightMethod({ method, headers }: ServerRequest): string | undefined {
  return method === 'OPTIONS' && headers.origin !== undefined ? headers['access-control-request-method'] : undefined;
}

/** One `cors`, by the CORS protocol of the Fetch standard. */
export class CorsPolicy {
  readonly #settings: CorsSettings;
  readonly #allowsAll: boolean;
  /** What an allowed origin gets beside its name, in a preflight and in any other response. */
  readonly #preflightHeaders: OutgoingHeaders;
  readonly #responseHeaders: OutgoingHeaders;

  constructor(settings: CorsSettings) {
    const { origins, credentials, methods, allowHeaders, exposeHeaders, maxAge } = settings;
    const common = credentials ? { 'access-control-allow-credentials': 'true' } : {};
    this.#settings = settings;
    this.#allowsAll = Array.isArray(origins) && origins.includes('*');
    this.#responseHeaders = { ...common, ...listed('access-control-expose-headers', exposeHeaders) };
    this.#preflightHeaders = {
      ...common,
      ...listed(
        'access-control-allow-methods',
        methods.map((method) => method.toUpperCase()),
      ),
      ...listed('access-control-allow-headers', allowHeaders ?? []),
      'access-control-max-age': String(maxAge),
    };
  }

  /** Answers a preflight. Any other request goes on, and its response will have the headers. */
  apply(req: ServerRequest): void {
    this.annotate(req);
    if (preflightMethod(req) !== undefined) req.reply(204);
  }

  annotate(req: ServerRequest): void {
    const isPreflight = preflightMethod(req) !== undefined;
    // A cache must not give one origin the response to another, or to a request that named none.
    if (!this.#allowsAll) req.stream.addCommonHeaders({ vary: 'origin' });
    const origin = this.#allowsAll ? '*' : this.#allowedOrigin(req);
    if (origin === undefined) return;
    const rest = isPreflight ? this.#preflightHeadersFor(req) : this.#responseHeaders;
    req.stream.addCommonHeaders({ 'access-control-allow-origin': origin, ...rest });
  }

  #preflightHeadersFor({ headers }: ServerRequest): OutgoingHeaders {
    const asked = this.#settings.allowHeaders === undefined ? headers['access-control-request-headers'] : undefined;
    return { ...this.#preflightHeaders, vary: PREFLIGHT_VARY, ...(asked && { 'access-control-allow-headers': asked }) };
  }

  #allowedOrigin(req: ServerRequest): string | undefined {
    const { origin } = req.headers;
    const { origins, credentials } = this.#settings;
    // Any page can have the origin `null`, by way of a sandboxed frame.
    if (origin === undefined || (credentials && origin === 'null')) return undefined;
    const verdict = Array.isArray(origins) ? origins.some((entry) => matches(entry, origin)) : origins(origin, req);
    if (!isThenable(verdict)) return verdict === true ? origin : undefined;
    verdict.then(ignore, ignore);
    throw new OptionsError('cors: the function origins cannot be async');
  }
}

function listed(name: string, values: readonly string[]): OutgoingHeaders {
  return values.length === 0 ? {} : { [name]: values.join(', ') };
}

function matches(entry: string, origin: string): boolean {
  const star = entry.indexOf('*');
  if (star === -1) return entry === origin;
  const [scheme, domain] = [entry.slice(0, star), entry.slice(star + 1)];
  return (
    origin.startsWith(scheme) && origin.endsWith(domain) && /^[a-z\d_.-]+$/.test(origin.slice(star, -domain.length))
  );
}

/** The policy of each middleware that `cors` has made. */
export const corsPolicies = new WeakMap<Middleware, CorsPolicy>();

/**
 * Makes a middleware that lets pages of other origins call a server or a scope. It answers preflights, and its headers
 * are on every response, a 404 and the 500 of a crash included.
 * @example httpServer({ port: 8080, routes, middlewares: [cors({ origins: ['https://app.example'] })] })
 */
export function cors(options: CorsOptions): Middleware {
  const policy = new CorsPolicy(parseOptions('cors', corsSchema, options ?? {}));
  const middleware: Middleware = (req) => policy.apply(asServerRequest(req));
  corsPolicies.set(middleware, policy);
  return middleware;
}
