import type { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { OptionsError } from '../../../runtime/index.js';
import { asProcess, contextFor, isThenable, type Process, withMetadata } from '../../../runtime/internal.js';
import { corsPolicies } from '../middleware/cors.js';
import { idAssigners } from '../middleware/request-id.js';
import { type RequestKey, requestKey } from '../request/keys.js';
import type { Middleware } from '../request/middleware.js';
import { wrapRest } from '../request/pipeline.js';
import { asServerRequest, type ServerRequest } from '../request/request.js';
import { RequestError } from '../stream/errors.js';
import { translateError } from './node/errors.js';
import { NodeExchange, sharedExchange } from './node/exchange.js';
import { bindHelpers, helperPrototypes, type NodeRequest, type NodeResponse } from './node/express-helpers.js';
import { MessageFactory } from './node/messages.js';
import { ReplyRelay } from './node/reply-relay.js';

type Next = (error?: unknown) => void;

/**
 * The key of Node's `req`, on which Connect-style middlewares leave their results. It is set once a `nodeMiddleware` has
 * run.
 * @example const { session } = req.get(nodeRequest);
 */
export const nodeRequest: RequestKey<NodeRequest> = requestKey('nodeRequest, which nodeMiddleware sets');

let messages: MessageFactory | undefined;

/**
 * Makes a middleware from a Connect-style function of `(req, res, next)`. All of a request's share one `req` and `res`, and
 * the replies of later handlers pass through that `res`.
 * @example httpServer({ port: 8080, routes, middlewares: [nodeMiddleware(helmet())] })
 */
export function nodeMiddleware<Req extends IncomingMessage = NodeRequest, Res extends ServerResponse = NodeResponse>(
  middleware: (req: Req, res: Res, next: Next) => unknown,
): Middleware {
  if (typeof middleware !== 'function')
    throw new OptionsError('nodeMiddleware takes a function of (req, res, next), such as helmet()');
  if ([corsPolicies, idAssigners].some((ours) => ours.has(middleware as never)))
    throw new OptionsError("This middleware is one of Remuda's own; list it without nodeMiddleware()");
  if (middleware.length === 4) {
    throw new OptionsError(
      'nodeMiddleware cannot run an error handler of (error, req, res, next); catch errors with around(), or shape their responses with onResponse',
    );
  }
  return (given, _env, self) => {
    const exchange = exchangeOf(asServerRequest(given), asProcess(self.pid));
    return run(exchange, (next) => middleware(exchange.req as Req, exchange.res as Res, next));
  };
}

function exchangeOf(request: ServerRequest, process: Process): NodeExchange {
  if (request.has(sharedExchange)) return request.get(sharedExchange);
  messages ??= new MessageFactory(helperPrototypes());
  const exchange = new NodeExchange(request, process, messages);
  request.set(sharedExchange, exchange);
  request.set(nodeRequest, bindHelpers(exchange));
  request.response.filter = new ReplyRelay(exchange);
  return exchange;
}

/** Settles when the middleware has called `next`, has failed, or has answered by itself. */
function run(exchange: NodeExchange, middleware: (next: Next) => unknown): Promise<'halt' | undefined> {
  const { request, res, process } = exchange;
  return new Promise((resolve, reject) => {
    let hasLeft = false;

    function leave(): void {
      hasLeft = true;
      exchange.returnPresets();
      request.response.keepPresetsOnFailure();
    }

    function fail(error: unknown): void {
      if (hasLeft || res.headersSent || !process.alive) {
        // A body parser reports that the client has left, which is no failure of the server's.
        if (process.alive || (error as { code?: unknown } | undefined)?.code !== 'ECONNABORTED') process.crash(error);
        resolve('halt');
        return;
      }
      leave();
      reject(translateError(error, request));
    }

    function proceed(): void {
      leave();
      const context = contextFor({ process });
      wrapRest(request, (rest) => resume(context, request, rest));
      resolve(undefined);
    }

    function next(error?: unknown): void {
      if (error && error !== 'route') fail(error);
      else if (hasLeft || res.writableEnded) return;
      else if (!res.headersSent) proceed();
      else fail(new RequestError('ALREADY_REPLIED', 'A middleware began a response and then called next()'));
    }

    exchange.whenOver(() => resolve('halt'));
    exchange.takePresets();
    try {
      const result = middleware(next);
      if (isThenable(result)) result.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
  });
}

/** Runs `rest` in the context of the call of `next`. That may have come from a callback of another request's. */
function resume(context: AsyncResource, { id }: ServerRequest, rest: () => unknown): unknown {
  return context.runInAsyncScope(id === undefined ? rest : () => withMetadata({ requestId: id }, rest));
}
