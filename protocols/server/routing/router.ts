import { OptionsError } from '../../../runtime/index.js';
import type { ServerRequest } from '../request/request.js';
import type { Handler } from '../request/types.js';
import { type Endpoint, endpointsOf } from './endpoint.js';
import { decodeSegment, splitPattern } from './pattern.js';
import type { Route } from './route.js';
import { Tree } from './tree.js';

/** The endpoints that share a shape, by method. Those with constraints come first, in the order given. */
type EndpointsByMethod = Map<string, Endpoint[]>;

const ANY_METHOD = '';
const NO_LABELS: readonly string[] = [];

/**
 * A server's routes. The most specific wins, whatever their order: a host before any host, a literal before a
 * parameter, a parameter before a tail, and a method before any method.
 */
export class Router {
  readonly hasMiddlewares: boolean;
  readonly #anyHost = new Tree<EndpointsByMethod>();
  #hosts: Tree<Tree<EndpointsByMethod>> | undefined = undefined;
  /** Places of plain literals, by their whole path. Most requests need only this. */
  readonly #exact = new Map<string, EndpointsByMethod>();

  constructor(routes: readonly Route[]) {
    this.hasMiddlewares = routes.some(({ middlewares }) => middlewares.length > 0);
    for (const route of routes) for (const endpoint of endpointsOf(route)) this.#add(endpoint);
    if (this.#hosts !== undefined) this.#exact.clear();
  }

  /** Finds the request's handler and sets its parameters, or answers it. */
  dispatch(req: ServerRequest): Handler | undefined {
    const exact = this.#exact.get(req.path);
    const plain = exact && (exact.get(req.method) ?? (exact.size === 1 ? exact.get(ANY_METHOD) : undefined))?.[0];
    if (plain?.bindsNothing) return req.enter(plain.route);
    // RFC 9110 §9.3.7: a question about the server as a whole, which serves as a ping.
    if (req.path === '*') return void req.reply(204);

    const parts = normalize(req.path);
    if (parts === undefined) return void req.response.sendError(400, 'The path is malformed');
    const labels = this.#hosts === undefined ? NO_LABELS : req.host.replace(/\.$/, '').split('.').reverse();
    const methods = methodsFor(req);
    const handler = this.#search(labels, parts, (place) => {
      for (const method of methods) {
        for (const endpoint of place.get(method) ?? []) {
          const params = endpoint.bind(labels, parts);
          if (params !== undefined) return req.enter(endpoint.route, params);
        }
      }
      return undefined;
    });
    if (handler === undefined) this.#refuse(req, labels, parts, methods);
    return handler;
  }

  #search<Found>(
    labels: readonly string[],
    parts: string[],
    visit: (place: EndpointsByMethod) => Found | undefined,
  ): Found | undefined {
    return this.#hosts?.search(labels, (paths) => paths.search(parts, visit)) ?? this.#anyHost.search(parts, visit);
  }

  #refuse(req: ServerRequest, labels: readonly string[], parts: string[], tried: readonly string[]): void {
    const allowed = new Set<string>();
    this.#search(labels, parts, (place) => {
      for (const [method, endpoints] of place) {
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
    const place = paths.at(variant.path, () => new Map());
    const endpoints = place.get(method) ?? [];
    const rival = endpoint.isConstrained ? undefined : endpoints.find((each) => !each.isConstrained)?.route;
    if (rival === route) return;
    if (rival) throw new OptionsError(`The routes "${rival.pattern}" and "${route.pattern}" match the same requests`);
    place.set(
      method,
      [...endpoints, endpoint].sort((a, b) => Number(b.isConstrained) - Number(a.isConstrained)),
    );
    if (!/[:*[]/.test(target)) this.#exact.set(target, place);
  }
}

/** The methods whose routes can serve a request, best first. An upgrade is a GET in HTTP/1.1, so one route serves both. */
function methodsFor({ method }: ServerRequest): readonly string[] {
  return method === 'HEAD' || method === 'CONNECT' ? [method, 'GET', ANY_METHOD] : [method, ANY_METHOD];
}

/** A `..` behind an encoded slash would come to life when a parameter is used as a path. */
const HIDDEN_CLIMB = /(?:^|[/\\])\.\.(?:[/\\]|$)|\0/;

/**
 * The decoded segments of a path, without dot segments (RFC 3986 §5.2.4) or a closing slash. Undefined if it is
 * malformed.
 */
function normalize(path: string): string[] | undefined {
  const raws = path.slice(1).split('/');
  if (raws.at(-1) === '') raws.pop();
  const parts: string[] = [];
  for (const raw of raws) {
    const part = decodeSegment(raw);
    if (part === '..') parts.pop();
    else if (part === undefined || HIDDEN_CLIMB.test(part)) return undefined;
    else if (part !== '.') parts.push(part);
  }
  return parts;
}
