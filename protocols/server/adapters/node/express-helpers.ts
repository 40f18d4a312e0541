// Many Connect-style middlewares use a few of Express's additions to `req` and `res`. These are on prototypes, so an
// Express application that runs later replaces them with its own.

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ParsedUrlQuery } from 'node:querystring';
import { builtins } from '../../../../runtime/internal.js';
import { isPayload, sizeOf } from '../../../wire/http/fields.js';
import { pathOf, queryOf } from '../../../wire/http/request-head.js';
import { reasonPhrase } from '../../../wire/http/status.js';
import { encodeUri } from '../../../wire/http/text.js';
import type { ServerRequest } from '../../request/request.js';
import { mediaTypeOfExtension } from '../../request/response/media-types.js';
import type { NodeExchange } from './exchange.js';
import type { Prototypes } from './messages.js';

declare global {
  namespace Express {
    /** The types of Express's middlewares declare their fields here, such as `session`. */
    interface Request {}
  }
}

/** The `req` that `nodeMiddleware` gives a middleware: Node's own, with the most used of Express's additions. */
export interface NodeRequest extends IncomingMessage, Express.Request {
  /** The client's address and scheme, by the server's option `trustProxy`. */
  readonly ip: string;
  readonly protocol: string;
  readonly secure: boolean;
  readonly hostname: string;
  readonly path: string;
  readonly query: ParsedUrlQuery;
  /** It knows only the settings `trust proxy` and `env`. */
  readonly app: { get(setting: string): unknown };
  readonly res: NodeResponse;
  originalUrl: string;
  /** What a body parser has left. */
  body?: unknown;
  get(name: string): string | string[] | undefined;
  header(name: string): string | string[] | undefined;
}

type HeaderValue = string | number | readonly string[];

/** The `res` that `nodeMiddleware` gives a middleware: Node's own, with the most used of Express's additions. */
export interface NodeResponse extends ServerResponse {
  locals: Record<string, unknown>;
  status(status: number): this;
  get(name: string): HeaderValue | undefined;
  set(name: string | Readonly<Record<string, HeaderValue>>, value?: HeaderValue): this;
  header(name: string | Readonly<Record<string, HeaderValue>>, value?: HeaderValue): this;
  append(name: string, value: string | readonly string[]): this;
  type(type: string): this;
  /** Unlike in Express, a string is plain text unless a `content-type` has been set. */
  send(body?: unknown): this;
  json(value: unknown): this;
  sendStatus(status: number): this;
  redirect(...target: [location: string] | [status: number, location: string]): void;
}

const REQUEST = Symbol('request');

type Bound = NodeRequest & { [REQUEST]: ServerRequest };

/** Each may be overwritten, as by a middleware that works out `req.ip` for itself. */
const REQUEST_PROPERTIES: Record<string, (req: Bound) => unknown> = {
  ip: (req) => req[REQUEST].client.address,
  protocol: (req) => req[REQUEST].scheme,
  secure: (req) => req.protocol === 'https',
  hostname: (req) => req[REQUEST].host,
  path: (req) => pathOf(req.url ?? ''),
  query: (req) => process.getBuiltinModule('node:querystring').parse(queryOf(req.url ?? '')),
  app: (req) => ({ get: (name: string) => settingOf(req[REQUEST], name) }),
};

function settingOf({ stream }: ServerRequest, name: string): unknown {
  if (name === 'trust proxy') return stream.host.settings.trustProxy?.from ?? false;
  return name === 'env' ? (process.env.NODE_ENV ?? 'development') : undefined;
}

function header(this: NodeRequest, name: string): string | string[] | undefined {
  return this.headers[name.toLowerCase().replace('referrer', 'referer')];
}

const RESPONSE_METHODS: Omit<NodeResponse, keyof ServerResponse | 'locals'> & ThisType<NodeResponse> = {
  status(status) {
    this.statusCode = status;
    return this;
  },
  get(name) {
    return this.getHeader(name);
  },
  set(name, value) {
    if (typeof name === 'string') return this.setHeader(name, value as HeaderValue);
    for (const [key, each] of Object.entries(name)) this.setHeader(key, each);
    return this;
  },
  header(name, value) {
    return this.set(name, value);
  },
  append(name, value) {
    return this.appendHeader(name, value);
  },
  type(type) {
    return this.setHeader('content-type', type.includes('/') ? type : mediaTypeOfExtension(type));
  },
  send(body) {
    if (body === undefined || body === null) return this.end();
    if (!isPayload(body)) return this.json(body);
    if (!this.hasHeader('content-type'))
      this.type(typeof body === 'string' ? 'text/plain; charset=utf-8' : 'application/octet-stream');
    return this.setHeader('content-length', sizeOf(body)).end(body);
  },
  json(value) {
    if (!this.hasHeader('content-type')) this.type('application/json; charset=utf-8');
    return this.send(JSON.stringify(value));
  },
  sendStatus(status) {
    return this.status(status).send(reasonPhrase(status));
  },
  redirect(...target) {
    const [status, location] = target.length === 1 ? [302, target[0]] : target;
    this.status(status).setHeader('location', encodeUri(location)).end();
  },
};

export function helperPrototypes(): Prototypes {
  const { IncomingMessage, ServerResponse } = builtins.http;
  const request = Object.assign(Object.create(IncomingMessage.prototype), { get: header, header });
  for (const [name, read] of Object.entries(REQUEST_PROPERTIES)) {
    Object.defineProperty(request, name, {
      get() {
        return read(this);
      },
      set(value) {
        Object.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
      },
    });
  }
  return { request, response: Object.assign(Object.create(ServerResponse.prototype), RESPONSE_METHODS) };
}

/** Gives an exchange that has the helpers' prototypes the fields that they need. */
export function bindHelpers({ request, req, res }: NodeExchange): NodeRequest {
  Object.assign(res, { locals: Object.create(null) });
  return Object.assign(req, { [REQUEST]: request, res, originalUrl: req.url }) as unknown as NodeRequest;
}
