import type { IncomingMessage, ServerResponse } from 'node:http';
import { OptionsError } from '../../../runtime/index.js';
import { asProcess, unowned } from '../../../runtime/internal.js';
import { isExpressApplication, isFastify, isKoa, isRouter } from '../../../transports/listener/node-style.js';
import { replying } from '../handlers/replying.js';
import type { Handler } from '../request/types.js';
import { HttpError } from '../stream/errors.js';
import { NodeExchange, sharedExchange } from './node/exchange.js';
import { MessageFactory, type Prototypes } from './node/messages.js';

type Listener = (req: IncomingMessage, res: ServerResponse) => unknown;

interface Koa {
  callback(): Listener;
}

interface Fastify {
  routing(req: IncomingMessage, res: ServerResponse): unknown;
  ready(): PromiseLike<unknown>;
}

/** What `nodeHandler` takes: a function of `(req, res)` such as an Express application, or a Koa or Fastify instance. */
export type NodeApplication = Listener | Koa | Fastify;

/**
 * Makes a handler from an application that was written for `node:http`. It shares a port with other routes, and gains
 * HTTP/2 and a process for each request. Its `req.url` is the whole target, whatever the route's pattern.
 * @example httpServer({ port: 8080, routes: [route('GET /live', live), route('/*', nodeHandler(expressApp))] })
 */
export function nodeHandler(application: NodeApplication): Handler {
  const listener = listenerOf(application);
  const messages = new MessageFactory(
    isExpressApplication(application) ? (application as unknown as Prototypes) : undefined,
  );
  return replying(
    (request, self) =>
      new Promise((resolve, reject) => {
        // Node gives a CONNECT to no request listener, and a client would take a 200 for an open tunnel.
        if (request.method === 'CONNECT') throw new HttpError(501, 'This route does not take CONNECT');
        const exchange = request.has(sharedExchange)
          ? request.get(sharedExchange)
          : new NodeExchange(request, asProcess(self.pid), messages);
        const fail = (error: unknown) => {
          if (exchange.res.headersSent || !self.pid.alive) exchange.crash(error);
          else exchange.returnPresets();
          if (self.pid.alive) reject(error);
          else resolve();
        };
        exchange.takePresets();
        try {
          const result = listener(exchange.req, exchange.res);
          // An async listener may go on after its response, and a drain waits for that.
          if (result instanceof Promise) result.then(() => exchange.whenOver(resolve), fail);
          else exchange.whenOver(resolve);
        } catch (error) {
          fail(error);
        }
      }),
  );
}

function listenerOf(application: NodeApplication): Listener {
  if (isRouter(application))
    throw new OptionsError('nodeHandler takes an application, not a router; give it express().use(router)');
  if (typeof application === 'function') return application;
  if (isKoa(application)) return (application as Koa).callback();
  if (isFastify(application)) return whenReady(application as Fastify);
  throw new OptionsError(
    'nodeHandler takes an Express, Koa or Fastify application, or a function of (req, res). For a server of node:http, use nodeHttp',
  );
}

/** Fastify loads its plugins at the first request, so that routes can be added until then. */
function whenReady(fastify: Fastify): Listener {
  let isReady = false;
  let loading: Promise<void> | undefined;
  async function load(): Promise<void> {
    await fastify.ready();
    isReady = true;
  }
  return (req, res) => {
    if (isReady) return void fastify.routing(req, res);
    // What the plugins open serves every request, so it must not belong to this one.
    loading ??= unowned(load);
    return loading.then(() => void (res.destroyed || fastify.routing(req, res)));
  };
}
