import { subscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { z } from 'zod';
import { OptionsError } from '../../../runtime/index.js';
import { builtins, parseOptions } from '../../../runtime/internal.js';
import { BuiltInProtocol, type Protocol } from '../../../transports/listener/protocol.js';
import { type HttpLimits, limitsShape } from '../stream/limits.js';
import { HostedConnection, hosts } from './hosted-connection.js';
import { type HostedRequest, intercept } from './hosted-request.js';

/** The options of `nodeHttp`. They have the same meaning as in `httpServer`. */
export type NodeHttpOptions = Partial<Pick<HttpLimits, 'requestTimeout' | 'idleTimeout' | 'inactivityTimeout'>>;

const schema = z.lazy(() =>
  z.strictObject(limitsShape).pick({ requestTimeout: true, idleTimeout: true, inactivityTimeout: true }),
);

let isSubscribed = false;
const requests = new WeakMap<object, HostedRequest>();
const servers = new WeakSet<Server>();

/** Node publishes a request on this channel before it emits any event for it, whichever event that is. */
function onRequestStart(message: unknown): void {
  const { socket, response } = message as { socket: object; response: ServerResponse };
  const request = hosts.get(socket)?.onRequest(response);
  if (request !== undefined) requests.set(response.req, request);
}

/** Makes the server's event listeners run in the context of the request that they are called for. */
function ownRequests(server: Server): void {
  if (servers.has(server)) return;
  servers.add(server);
  intercept(server, 'emit', (emit, _event, req) => {
    const request = requests.get(req as object);
    return request === undefined ? emit() : request.run(emit);
  });
}

/**
 * Makes a protocol for a listener from a `node:http` server that is not listening, or from a `(req, res)` function.
 * Each connection becomes a process, so it drains without losing requests and a crash affects no other connection.
 * @example listener({ port: 8080, protocol: nodeHttp(expressApp) })
 */
export function nodeHttp(
  application: Server | ((req: IncomingMessage, res: ServerResponse) => unknown),
  options: NodeHttpOptions = {},
): Protocol {
  const { createServer, Server } = builtins.http;
  const settings = parseOptions('nodeHttp', schema, options);
  // With a `keepAliveTimeout` of 0, Node would carry a timeout that one request has set over to the next request.
  const keepAliveTimeout = Math.min(Math.ceil(settings.idleTimeout) || 1, 2 ** 30);
  const server = typeof application === 'function' ? createServer({ keepAliveTimeout }, application) : application;
  if (!(server instanceof Server)) {
    throw new OptionsError(
      "nodeHttp takes a server of node:http or a function of (req, res): Express's app, Koa's app.callback() or Fastify's app.server. For TLS, give the listener the option tls",
    );
  }
  if (!isSubscribed) subscribe('http.server.request.start', onRequestStart);
  isSubscribed = true;
  ownRequests(server);
  const timeouts = { ...settings, bodyTimeout: settings.requestTimeout, halfCloseTimeout: Infinity };
  return new BuiltInProtocol(
    'connection',
    (socket) => new HostedConnection(socket, server, timeouts),
  ) as unknown as Protocol;
}
