import { OptionsError } from '../../../runtime/errors.js';
import { emptyRecord } from '../../wire/http/fields.js';
import type { Request } from '../request/request.js';
import type { Handler } from '../request/types.js';
import { decodeSegment, parseRoute, type Route, type Segment, splitPath } from './route.js';

interface Endpoint {
  readonly route: Route;
  readonly segments: readonly Segment[];
}

const ANY_METHOD = '';

class Node {
  readonly literals = new Map<string, Node>();
  param: Node | undefined = undefined;
  tail: Node | undefined = undefined;
  /** The routes that end here, by method. */
  readonly endpoints = new Map<string, Endpoint>();

  child(segment: Segment): Node {
    if (segment.kind !== 'literal') {
      const node = this[segment.kind] ?? new Node();
      this[segment.kind] = node;
      return node;
    }
    const node = this.literals.get(segment.text) ?? new Node();
    this.literals.set(segment.text, node);
    return node;
  }

  endpointFor(method: string): Endpoint | undefined {
    const { endpoints } = this;
    return endpoints.get(method) ?? (method === 'HEAD' ? endpoints.get('GET') : undefined) ?? endpoints.get(ANY_METHOD);
  }
}

/**
 * A server's routes, as a tree of path segments. The most specific route wins, whatever their order: a literal before
 * a parameter, and a parameter before a tail.
 */
export class Router {
  readonly #root = new Node();
  /** Routes of plain literals, by their whole path. Most requests need only this. */
  readonly #exact = new Map<string, Node>();

  constructor(routes: readonly Route[]) {
    for (const route of routes) {
      const { method = ANY_METHOD, segments } = parseRoute(route);
      const node = segments.reduce((parent, segment) => parent.child(segment), this.#root);
      const rival = node.endpoints.get(method)?.route;
      if (rival) throw new OptionsError(`The routes "${rival.pattern}" and "${route.pattern}" match the same requests`);
      node.endpoints.set(method, { route, segments });
      const path = route.pattern.slice(route.pattern.indexOf('/'));
      if (segments.every(({ kind }) => kind === 'literal')) this.#exact.set(path, node);
    }
  }

  /** Finds the request's handler and sets its parameters, or answers it. */
  dispatch(req: Request): Handler | undefined {
    const exact = this.#exact.get(req.path)?.endpointFor(req.method);
    if (exact !== undefined) return exact.route.handler;
    // RFC 9110 §9.3.7: a question about the server as a whole, which serves as a ping.
    if (req.path === '*') return void req.reply(204);

    const parts = normalize(req.path);
    if (parts === undefined) return void req.reply(400, 'The path is malformed\n');
    const allowed = new Set<string>();
    const endpoint = search(this.#root, parts, 0, req.method, allowed);
    if (endpoint !== undefined) {
      req.params = bind(endpoint.segments, parts);
      return endpoint.route.handler;
    }
    if (allowed.has('GET')) allowed.add('HEAD');
    if (allowed.size === 0) req.reply(404, 'Not Found\n');
    else req.reply(405, { allow: [...allowed].sort().join(', ') }, 'Method Not Allowed\n');
    return undefined;
  }
}

/** A `..` behind an encoded slash would come to life when a parameter is used as a path. */
const HIDDEN_CLIMB = /(?:^|[/\\])\.\.(?:[/\\]|$)|\0/;

/** The decoded segments of a path, without dot segments (RFC 3986 §5.2.4). Undefined if it is malformed. */
function normalize(path: string): string[] | undefined {
  const parts: string[] = [];
  for (const raw of splitPath(path)) {
    const part = decodeSegment(raw);
    if (part === '..') parts.pop();
    else if (part === undefined || HIDDEN_CLIMB.test(part)) return undefined;
    else if (part !== '.') parts.push(part);
  }
  return parts;
}

/** Adds to `allowed` the methods of the routes that match all but the method. */
function search(
  node: Node | undefined,
  parts: string[],
  index: number,
  method: string,
  allowed: Set<string>,
): Endpoint | undefined {
  if (node === undefined) return undefined;
  const part = parts[index];
  const found =
    part === undefined
      ? arrive(node, method, allowed)
      : (search(node.literals.get(part), parts, index + 1, method, allowed) ??
        search(part === '' ? undefined : node.param, parts, index + 1, method, allowed));
  return found ?? (node.tail && arrive(node.tail, method, allowed));
}

function arrive(node: Node, method: string, allowed: Set<string>): Endpoint | undefined {
  const endpoint = node.endpointFor(method);
  if (endpoint === undefined) for (const other of node.endpoints.keys()) allowed.add(other);
  return endpoint;
}

function bind(segments: readonly Segment[], parts: string[]): Record<string, string> {
  const params = emptyRecord<string>();
  for (const [index, segment] of segments.entries()) {
    if (segment.kind === 'param') params[segment.name] = parts[index] as string;
    if (segment.kind === 'tail') params[segment.name] = parts.slice(index).join('/');
  }
  return params;
}
