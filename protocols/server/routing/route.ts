import { z } from 'zod';
import { OptionsError } from '../../../runtime/errors.js';
import type { Handler } from '../request/types.js';

type Segments<Path extends string> = Path extends `${infer Head}/${infer Rest}` ? Head | Segments<Rest> : Path;
type ParamName<Segment> = Segment extends `:${infer Name}` ? Name : Segment extends '*' ? '*' : never;

/** The parameters of a pattern: `{ id: string }` for `'GET /users/:id'`. A closing `*` is the parameter `'*'`. */
export type RouteParams<Pattern extends string> = string extends Pattern
  ? Readonly<Record<string, string | undefined>>
  : { readonly [Name in ParamName<Segments<Pattern>>]: string };

export type Segment = { kind: 'literal'; text: string } | { kind: 'param' | 'tail'; name: string };

const PATTERN = /^(?:([A-Z][A-Z-]*) )?(\/[^\s?#]*)$/;
const PARAM = /^:([A-Za-z_$][\w$]*)$/;

/** A pattern and its handler. */
export class Route {
  readonly pattern: string;
  readonly handler: Handler;

  constructor(pattern: string, handler: Handler) {
    this.pattern = pattern;
    this.handler = handler;
  }
}

export const routeSchema = z.custom<Route>((value) => value instanceof Route, "expected route('GET /path', handler)");

/**
 * Pairs a pattern, `'[METHOD ]/path/:param/*'`, with a handler. `req.params` is typed from the pattern.
 * @example route('GET /users/:id', (req) => req.reply(200, `User ${req.params.id}`))
 */
export function route<Pattern extends string, M = unknown>(
  pattern: Pattern,
  handler: Handler<RouteParams<NoInfer<Pattern>>, M>,
): Route {
  return new Route(pattern, handler as Handler);
}

export function parseRoute({ pattern, handler }: Route): { method: string | undefined; segments: Segment[] } {
  const refuse = (fault: string) => new OptionsError(`The route ${JSON.stringify(pattern)} ${fault}`);
  const [, method, path] = PATTERN.exec(pattern) ?? [];
  if (path === undefined) throw refuse("is not of the form '[METHOD ]/path/:param/*'");
  if (typeof handler !== 'function') throw refuse('needs a function as its handler');

  const names = new Set<string>();
  const parts = splitPath(path);
  const segments = parts.map((part, index): Segment => {
    if (part === '*' && index === parts.length - 1) return { kind: 'tail', name: '*' };
    if (part.includes('*')) throw refuse('has a * that is not its whole last segment');
    if (part[0] !== ':') return { kind: 'literal', text: decodeSegment(part) ?? part };
    const name = PARAM.exec(part)?.[1];
    if (name === undefined) throw refuse(`has the parameter "${part}", whose name is not an identifier`);
    if (names.has(name)) throw refuse(`has the parameter "${part}" twice`);
    names.add(name);
    return { kind: 'param', name };
  });
  return { method, segments };
}

/** The segments of a path. A closing slash makes no difference. */
export function splitPath(path: string): string[] {
  const parts = path.slice(1).split('/');
  if (parts.at(-1) === '') parts.pop();
  return parts;
}

/** Undefined unless the segment is percent-encoded UTF-8. */
export function decodeSegment(segment: string): string | undefined {
  try {
    return segment.includes('%') ? decodeURIComponent(segment) : segment;
  } catch {
    return undefined;
  }
}
