import { OptionsError } from '../../../runtime/index.js';
import type { ServerRequest } from '../request/request.js';
import type { Handler } from '../request/types.js';
import { type Endpoint, endpointsOf } from './endpoint.js';
import { decodeSegment, splitPattern } from './pattern.js';
import type { Route } from './route.js';
import { Tree } from './tree.js';

/**
 * The endpoints that share a host and path pattern. For each method, constrained ones come first, in the order given.
 */
type EndpointsByMethod = Map<string, Endpoint[]>;

const ANY_METHOD = '';
const NO_LABELS: readonly string[] = [];

/**
 * A server's routes. The most specific route wins, whatever the order: a named host beats any host, a literal beats a
 * parameter, a parameter beats a trailing `*`, and a named method beats any method.
 */
export class Router {
  readonly hasMiddlewares: boolean;
  readonly #anyHost = new Tree<EndpointsByMethod>();
  #hosts: Tree<Tree<EndpointsByMethod>> | undefined = undefined;
  /** The endpoints whose paths are entirely literal, keyed by path. Most requests need only this lookup. */
  readonly #exact = new Map<string, EndpointsByMethod>();

  constructor(routes: readonly Route[]) {
    this.hasMiddlewares = routes.some(({ middlewares }) => middlewares.length > 0);
    for (const route of routes) for (const endpoint of endpointsOf(route)) this.#add(endpoint);
    if (this.#hosts !== undefined) this.#exact.clear();
  }

  /** Finds the request's handler and sets its parameters. If there is no handler, answers the request itself. */
  dispatch(req: ServerRequest): Handler | undefined {
    const exact = this.#exact.get(req.path);
    const plain = exact && (exact.get(req.method) ?? (exact.size === 1 ? exact.get(ANY_METHOD) : undefined))?.[0];
    if (plain?.bindsNothing) return req.enter(plain.route);
    // RFC 9110 §9.3.7: `OPTIONS *` asks about the server as a whole, and serves as a ping.
    if (req.path === '*') return void req.reply(204);

    const parts = normalize(req.path);
    if (parts === undefined) return void req.response.sendError(400, 'The path is malformed');
    const labels = this.#labelsOf(req);
    const methods = methodsFor(req.method);
    const handler = this.#enter(req, labels, parts, methods) ?? this.#enterWithoutEmpty(req, labels, parts, methods);
    if (handler === undefined) this.#refuse(req, labels, parts, methods);
    return handler;
  }

  /** The route that a request would get with this method. This changes nothing about the request, and answers nothing. */
  find(req: ServerRequest, method = req.method): Route | undefined {
    const [labels, parts] = [this.#labelsOf(req), normalize(req.path)];
    const pick = (byMethod: EndpointsByMethod) =>
      methodsFor(method)
        .flatMap((method) => byMethod.get(method) ?? [])
        .find((endpoint) => parts && endpoint.bind(labels, parts));
    return parts && this.#search(labels, parts, pick)?.route;
  }

  #labelsOf(req: ServerRequest): readonly string[] {
    return this.#hosts === undefined ? NO_LABELS : req.host.replace(/\.$/, '').split('.').reverse();
  }

  #enter(
    req: ServerRequest,
    labels: readonly string[],
    parts: string[],
    methods: readonly string[],
    onlyPrefixes = false,
  ): Handler | undefined {
    return this.#search(labels, parts, (byMethod) => {
      for (const method of methods) {
        for (const endpoint of byMethod.get(method) ?? []) {
          const params = onlyPrefixes && !endpoint.isPrefix ? undefined : endpoint.bind(labels, parts);
          if (params !== undefined) return req.enter(endpoint.route, params);
        }
      }
      return undefined;
    });
  }

  /**
   * Lets `//assets/app.js` reach `/assets/*`. No other kind of route is tried, because an empty segment may be a missing
   * parameter: `/users//posts` must not reach `/users/:id`.
   */
  #enterWithoutEmpty(
    req: ServerRequest,
    labels: readonly string[],
    parts: string[],
    methods: readonly string[],
  ): Handler | undefined {
    return parts.includes('') ? this.#enter(req, labels, parts.filter(Boolean), methods, true) : undefined;
  }

  #search<Found>(
    labels: readonly string[],
    parts: string[],
    visit: (byMethod: EndpointsByMethod) => Found | undefined,
  ): Found | undefined {
    return this.#hosts?.search(labels, (paths) => paths.search(parts, visit)) ?? this.#anyHost.search(parts, visit);
  }

  #refuse(req: ServerRequest, labels: readonly string[], parts: string[], tried: readonly string[]): void {
    const allowed = new Set<string>();
    this.#search(labels, parts, (byMethod) => {
      for (const [method, endpoints] of byMethod) {
        if (!tried.includes(method) && endpoints.some((each) => each.bind(labels, parts))) allowed.add(method);
      }
    });
    if (allowed.has('GET')) allowed.add('HEAD');
    if (allowed.size === 0) req.response.sendError(404);
    else req.response.sendError(405, undefined, { allow: [...allowed].sort().join(', ') });
  }

  #add(endpoint: Endpoint): void {
    const { route, variant } = endpoint;
    const [method = ANY_METHOD, target] = splitPattern(route.pattern);
    if (variant.host !== undefined) this.#hosts ??= new Tree();
    const paths = (variant.host && this.#hosts?.at(variant.host, () => new Tree())) ?? this.#anyHost;
    const byMethod = paths.at(variant.path, () => new Map());
    const endpoints = byMethod.get(method) ?? [];
    const conflict = endpoint.isConstrained ? undefined : endpoints.find((each) => !each.isConstrained)?.route;
    if (conflict === route) return;
    if (conflict)
      throw new OptionsError(`The routes "${conflict.pattern}" and "${route.pattern}" match the same requests`);
    byMethod.set(
      method,
      [...endpoints, endpoint].sort((a, b) => Number(b.isConstrained) - Number(a.isConstrained)),
    );
    if (!/[:*[]/.test(target)) this.#exact.set(target, byMethod);
  }
}

/**
 * The methods whose routes can serve a request, best first. CONNECT falls back to GET, so that one route serves an
 * upgrade in both HTTP/1.1 and HTTP/2.
 */
function methodsFor(method: string): readonly string[] {
  return method === 'HEAD' || method === 'CONNECT' ? [method, 'GET', ANY_METHOD] : [method, ANY_METHOD];
}

/** A `..` next to an encoded slash would allow path traversal if a parameter were used as a file path. */
const PATH_TRAVERSAL = /(?:^|[/\\])\.\.(?:[/\\]|$)|\0/;

/**
 * The decoded segments of a path, without dot segments (RFC 3986 §5.2.4) or a trailing slash. Undefined if the path is
 * malformed.
 */
function normalize(path: string): string[] | undefined {
  const raws = path.slice(1).split('/');
  if (raws.at(-1) === '') raws.pop();
  const parts: string[] = [];
  for (const raw of raws) {
    const part = decodeSegment(raw);
    if (part === '..') parts.pop();
    else if (part === undefined || PATH_TRAVERSAL.test(part)) return undefined;
    else if (part !== '.') parts.push(part);
  }
  return parts;
}
