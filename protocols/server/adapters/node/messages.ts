import type { IncomingMessage, ServerResponse } from 'node:http';
import { builtins } from '../../../../runtime/internal.js';
import type { IncomingHeaders } from '../../../wire/http/fields.js';
import type { ServerRequest } from '../../request/request.js';
import type { RequestSocket } from './request-socket.js';

/** Node's parser gives a message its headers with this method, and its trailers once the message is `complete`. */
interface ParsedMessage {
  _addHeaderLines(list: string[], length: number): void;
}

const VERSIONS = { 'HTTP/1.0': ['1.0', 1, 0], 'HTTP/1.1': ['1.1', 1, 1], 'HTTP/2': ['2.0', 2, 0] } as const;

/** The prototypes of a request and its response. They inherit from Node's. */
export interface Prototypes {
  readonly request: object;
  readonly response: object;
}

/**
 * Makes Node's own `req` and `res`. Express sets their prototypes for each request, after which V8 handles them slowly.
 * If they are born with those prototypes, that step changes nothing.
 */
export class MessageFactory {
  readonly #Request: new (
    socket: RequestSocket,
  ) => IncomingMessage;
  readonly #Response: new (
    req: IncomingMessage,
  ) => ServerResponse;

  constructor(prototypes?: Prototypes) {
    const { IncomingMessage, ServerResponse } = builtins.http;
    this.#Request = constructorOf(IncomingMessage, prototypes?.request);
    this.#Response = constructorOf(ServerResponse, prototypes?.response);
  }

  request({ method, path, qs, version, headers, bodyLength }: ServerRequest, socket: RequestSocket): IncomingMessage {
    const req = new this.#Request(socket);
    // A WebSocket is opened by GET in HTTP/1.1 and by CONNECT in HTTP/2. Node's middlewares know only the first.
    req.method = method === 'CONNECT' ? 'GET' : method;
    req.url = qs === '' ? path : `${path}?${qs}`;
    [req.httpVersion, req.httpVersionMajor, req.httpVersionMinor] = VERSIONS[version];
    // Body parsers look for a framing header, which HTTP/2 does not need.
    const isUnframed = bodyLength === undefined && method !== 'CONNECT' && headers['transfer-encoding'] === undefined;
    addFields(req, isUnframed ? { ...headers, 'transfer-encoding': 'chunked' } : headers);
    return req;
  }

  response(req: IncomingMessage): ServerResponse {
    const res = new this.#Response(req);
    // The connection decides for itself, unless the application clears this.
    res.shouldKeepAlive = true;
    return res;
  }
}

export function addFields(req: IncomingMessage, fields: IncomingHeaders): void {
  const list: string[] = [];
  for (const name in fields) {
    const value = fields[name];
    if (value !== undefined) list.push(name, value);
  }
  (req as unknown as ParsedMessage)._addHeaderLines(list, list.length);
}

/** A subclass would do, except that the `prototype` of a class cannot be replaced. */
function constructorOf<Instance>(base: new (argument: never) => Instance, prototype: object | undefined) {
  function Message(this: Instance, argument: unknown): void {
    (base as unknown as (argument: unknown) => void).call(this, argument);
  }
  // V8 sizes an object by its constructor's ancestors. Without them, Node's many fields would make it a slow dictionary.
  Object.setPrototypeOf(Message, base);
  Message.prototype = prototype ?? base.prototype;
  return Message as unknown as new (
    argument: unknown,
  ) => Instance;
}
